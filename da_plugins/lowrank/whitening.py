"""Factors L of a state covariance L Lᵀ, which give the state whitened coordinates."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import Array, Covariance, InputError, Prior, fields
from da_plugins.lowrank.kernels import deviations

WhiteningChoice: TypeAlias = str | Covariance | Prior


class Factor(ABC):
    """L, of shape (state, size), acting on rows."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of whitened coordinates."""

    @abstractmethod
    def expand(self, coordinates: Array) -> Array:
        """The changes of state for these rows of coordinates: rows · Lᵀ."""

    @abstractmethod
    def reduce(self, gradients: Array) -> Array:
        """These rows of derivatives by the state, as derivatives by the coordinates: rows · L."""


@attrs.define(eq=False)
class DiagonalFactor(Factor):
    """L = diag(std)."""

    std: Array

    @classmethod
    def of(cls, anomalies: Array) -> "DiagonalFactor":
        std = np.zeros(anomalies.shape[1])
        deviations(anomalies, std)
        return cls(std)

    @property
    def size(self) -> int:
        return len(self.std)

    def expand(self, coordinates: Array) -> Array:
        return coordinates * self.std

    def reduce(self, gradients: Array) -> Array:
        return gradients * self.std


@attrs.define(eq=False)
class EnsembleFactor(Factor):
    """L = Aᵀ."""

    anomalies: Array

    @property
    def size(self) -> int:
        return len(self.anomalies)

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self.anomalies

    def reduce(self, gradients: Array) -> Array:
        return gradients @ self.anomalies.T


@attrs.define(eq=False)
class GivenFactor(Factor):
    """The factor of a `Covariance`."""

    operator: LinearOperator

    @property
    def size(self) -> int:
        return int(self.operator.shape[1])

    def expand(self, coordinates: Array) -> Array:
        return np.asarray(self.operator.matmat(coordinates.T), dtype=np.float64).T

    def reduce(self, gradients: Array) -> Array:
        return np.asarray(self.operator.rmatmat(gradients.T), dtype=np.float64).T


def factor_of(choice: WhiteningChoice, anomalies: Array) -> Factor:
    """The factor that "diagonal", "ensemble", a covariance or a prior stands for."""
    if choice == "diagonal":
        return DiagonalFactor.of(anomalies)
    if choice == "ensemble":
        return EnsembleFactor(anomalies)
    return GivenFactor(given_factor(choice, anomalies.shape))  # type: ignore[arg-type]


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
