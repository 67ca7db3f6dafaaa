"""The classical ensemble Kalman filters. None needs a Jacobian."""

from collections.abc import Callable, Mapping
from typing import Any

from da_core import hookimpl
from da_plugins.enkf.denkf import DEnKF
from da_plugins.enkf.enkfn import EnKFN
from da_plugins.enkf.esmda import ESMDA
from da_plugins.enkf.etkf import ETKF
from da_plugins.enkf.letkf import LETKF
from da_plugins.enkf.stochastic import StochasticEnKF

__all__ = ["ESMDA", "ETKF", "LETKF", "DEnKF", "EnKFN", "StochasticEnKF"]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "stochastic": StochasticEnKF,
        "etkf": ETKF,
        "denkf": DEnKF,
        "letkf": LETKF,
        "enkfn": EnKFN,
        "esmda": ESMDA,
    }
