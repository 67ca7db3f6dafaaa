"""The choice of the covariance against which a scheme measures the state."""

from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import Array, Covariance, InputError, Prior, fields
from da_core.algebra import DenseFactor, DiagonalFactor, Factor
from da_plugins.lowrank.kernels import deviations

WhiteningChoice: TypeAlias = str | Covariance | Prior


def factor_of(choice: WhiteningChoice, anomalies: Array) -> Factor:
    """The factor that "diagonal", "ensemble", a covariance or a prior stands for."""
    if choice == "diagonal":
        std = np.zeros(anomalies.shape[1])
        deviations(anomalies, std)
        return DiagonalFactor(std)
    if choice == "ensemble":
        return DenseFactor(anomalies)
    return Factor.of(given_factor(choice, anomalies.shape))  # type: ignore[arg-type]


def given_factor(covariance: Covariance | Prior, shape: tuple[int, ...]) -> LinearOperator:
    """The factor of a covariance that must fit an ensemble of this shape."""
    operator = Covariance.of(covariance).factor
    if operator.shape[0] != shape[1]:
        raise InputError(
            f"the scheme's covariance is for {operator.shape[0]} state components, but the "
            f"ensemble, (members, state), has the shape {shape}."
        )
    return operator


def check_whitening(owner: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """The validator of a field that holds a `WhiteningChoice`."""
    if isinstance(value, str):
        fields.choice("diagonal", "ensemble")(owner, field, value)
    else:
        Covariance.of(value)
