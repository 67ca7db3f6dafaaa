"""Gaussian sensor noise."""

import copy
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from da_core import fields
from da_core.arrays import Array
from da_core.errors import InputError


@attrs.frozen(init=False, eq=False)
class GaussianNoise:
    """Additive sensor noise with zero mean. Give `std` or `cov`.

    Args:
        std: The standard deviation: one for all sensors, or one for each.
        cov: The covariance matrix, symmetric positive definite.

    Afterwards `std` always holds the standard deviations, and `cov` is `None` unless sensors are
    correlated.
    """

    std: Array
    cov: Array | None
    _factor: Array | None = attrs.field(repr=False)

    def __init__(self, std: ArrayLike | None = None, cov: ArrayLike | None = None) -> None:
        if (std is None) == (cov is None):
            raise InputError("GaussianNoise takes either std or cov, and not both.")
        if cov is None:
            self.__attrs_init__(_checked_std(std), None, None)
            return
        matrix = fields.array(cov, "the noise covariance", "sensors", "sensors")
        factor = cholesky(matrix, "the noise covariance")
        deviations = fields.array(np.sqrt(np.diag(matrix)), "std")
        if np.count_nonzero(matrix) == len(matrix):
            self.__attrs_init__(deviations, None, None)
        else:
            self.__attrs_init__(deviations, matrix, factor)

    def whiten(self, readings: Array) -> Array:
        """Readings (…, sensors) in units of the noise: L⁻¹ times each, for a covariance L Lᵀ."""
        if self._factor is None:
            return readings / self.std
        return self._solve(readings, "N")

    def whiten_transpose(self, readings: Array) -> Array:
        """The transpose of `whiten`: L⁻ᵀ times each row of `readings`."""
        if self._factor is None:
            return readings / self.std
        return self._solve(readings, "T")

    def colour(self, white: Array) -> Array:
        """The inverse of `whiten`. It turns standard normal draws (…, sensors) into noise."""
        return white * self.std if self._factor is None else white @ self._factor.T

    def draw(self, sensors: int, rng: Generator) -> Array:
        """The errors of one reading of this many sensors."""
        return self.colour(rng.standard_normal(sensors))

    def scaled(self, factor: float) -> Self:
        """A noise of the same kind, with its standard deviations times `factor`."""
        noise = copy.copy(self)
        object.__setattr__(noise, "std", np.asarray(self.std * factor))
        if self.cov is not None and self._factor is not None:
            object.__setattr__(noise, "cov", self.cov * factor**2)
            object.__setattr__(noise, "_factor", self._factor * factor)
        return noise

    def reweighting(self, values: Array, mean: Array, deviations: Array) -> "Reweighting | None":
        """What stands in for a noise that is not Gaussian, given readings and their forecast."""
        return None

    def log_determinant(self, sensors: int) -> float:
        """Of the covariance of this many sensors."""
        scales = self.std if self._factor is None else self._factor.diagonal()
        return 2 * sensors * float(np.log(scales).mean())

    def select(self, sensors: NDArray[np.intp]) -> "GaussianNoise":
        """The noise of the sensors with these indices."""
        if self.cov is not None:
            return GaussianNoise(cov=self.cov[np.ix_(sensors, sensors)])
        return GaussianNoise(std=self.std[sensors]) if self.std.ndim else self

    def _solve(self, readings: Array, transpose: str) -> Array:
        from scipy.linalg import solve_triangular

        columns = readings.reshape(-1, readings.shape[-1]).T
        solved = solve_triangular(self._factor, columns, transpose, lower=True, check_finite=False)
        return np.ascontiguousarray(solved.T).reshape(readings.shape)


@attrs.frozen(init=False, eq=False)
class UnstatedNoise(GaussianNoise):  # type: ignore[override]
    """The noise of an observation that was given none. Its `std` of 1 means nothing.

    Only a scheme that `learns_noise` takes it. With `dof`, it is Student's t.
    """

    dof: float | None

    def __init__(self, dof: float | None = None) -> None:
        self.__attrs_init__(_checked_std(1.0), None, None, dof)


class Reweighting(NamedTuple):
    """A heavy-tailed noise as a Gaussian one, for one cycle.

    Args:
        noise: That Gaussian.
        weights: The factors on the readings' precisions.
        log_density_change: What turns their Gaussian log density into that under the heavy tails.
    """

    noise: GaussianNoise
    weights: Array
    log_density_change: float


def check_symmetric(matrix: Array, name: str) -> None:
    """Refuse a matrix that is not square, or not symmetric to within rounding."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, not of shape {matrix.shape}.")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    asymmetric = np.abs(matrix - matrix.T) > 1e-9 * np.outer(scale, scale)
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise InputError(
            f"{name} must be symmetric, but entry [{i}, {j}] is {matrix[i, j]:g} and entry "
            f"[{j}, {i}] is {matrix[j, i]:g}."
        )


def cholesky(matrix: Array, name: str) -> Array:
    """The lower factor of a matrix that must be symmetric positive definite."""
    check_symmetric(matrix, name)
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} must be positive definite, but its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Check its entries, or add to its diagonal."
        ) from None


def _checked_std(value: Any) -> Array:
    std = fields.array(value, "the noise std")
    if std.ndim > 1:
        raise InputError(
            f"the noise std must be a number or one number for each sensor, not of shape "
            f"{std.shape}. Give a covariance matrix as cov."
        )
    if (std <= 0).any():
        place = f" for sensor {np.argmin(std)}" if std.ndim else ""
        raise InputError(
            f"the noise std must be above 0, not {std.min():g}{place}. Give the standard "
            "deviation of the sensor's error."
        )
    return std
