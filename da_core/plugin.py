"""The core's own components, offered through the same hook as anyone's, as `core.*`."""

from collections.abc import Callable
from typing import Any

from da_core.algebra.inflation import AdaptiveInflation, RelaxToPriorSpread
from da_core.components.gaussian import DenseCovariance, DiagonalCovariance, GaussianPrior
from da_core.components.linear import LinearModel, MatrixOperator
from da_core.components.models import RandomWalk, StaticModel
from da_core.components.periodic import PeriodicSensors
from da_core.components.quantiles import Quantiles
from da_core.components.stack import StackedOperator
from da_core.files.columns import Column
from da_core.files.readings import FileReader
from da_core.hooks import hookimpl
from da_core.interfaces.inputs import Input
from da_core.outputs.derived import DerivedOutput
from da_core.outputs.forecaster import Forecaster


@hookimpl
def ellida_components() -> dict[str, Callable[..., Any]]:
    return {
        "adaptive-inflation": AdaptiveInflation,
        "column": Column,
        "dense-covariance": DenseCovariance,
        "diagonal-covariance": DiagonalCovariance,
        "forecast": Forecaster,
        "gaussian-prior": GaussianPrior,
        "input": Input,
        "linear-model": LinearModel,
        "matrix-operator": MatrixOperator,
        "periodic-sensors": PeriodicSensors,
        "output": DerivedOutput,
        "quantiles": Quantiles,
        "random-walk": RandomWalk,
        "relax-to-prior-spread": RelaxToPriorSpread,
        "stack": StackedOperator,
        "static": StaticModel,
    }


@hookimpl
def ellida_readers() -> dict[str, Callable[..., Any]]:
    return {"file": FileReader}
