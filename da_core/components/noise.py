"""Sensor noises whose variance in a cycle depends on that cycle's readings."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from da_core import fields
from da_core.algebra.robust import log_density_change, settled_weights
from da_core.arrays import Array
from da_core.interfaces.noise import GaussianNoise

_LARGEST = 1e100  # Of a residual, in units of the noise, so that its square is finite.


@attrs.frozen(init=False, eq=False)
class SettledNoise(GaussianNoise):  # type: ignore[override]
    """A noise with its standard deviations times a factor, for one cycle.

    If it stands for a heavy-tailed one, `weights` are the factors on the readings' precisions, and
    `log_density_change` turns their Gaussian log density into that under the heavy tails.
    """

    weights: Array | None
    log_density_change: float

    def __init__(
        self,
        noise: GaussianNoise,
        factor: Array | float,
        weights: Array | None = None,
        change: float = 0.0,
    ) -> None:
        cov, root = noise.cov, noise._factor
        if cov is not None and root is not None:  # Then the factor is a single number.
            cov, root = cov * factor**2, root * factor
        self.__attrs_init__(np.asarray(noise.std * factor), cov, root, weights, change)


@attrs.frozen(init=False, eq=False)
class UntriedNoise(GaussianNoise):  # type: ignore[override]
    """A noise whose level no reading has tested yet.

    `tried` gives the noise to use in its place, from the indices of the usable readings, their
    misses, and rows D where DᵀD is the forecast's covariance.
    """

    tried: Callable[[NDArray[np.intp], Array, Array], GaussianNoise]

    def __init__(self, stated: GaussianNoise, tried: Callable[..., GaussianNoise]) -> None:
        self.__attrs_init__(stated.std, stated.cov, stated._factor, tried)


@attrs.frozen(init=False, eq=False)
class StudentNoise(GaussianNoise):  # type: ignore[override]
    """Heavy-tailed sensor noise: Student's t, independent between sensors.

    A reading far from what the forecast and the other sensors say loses weight, with no threshold
    to choose. The result gains `reading_weight` (time, sensor). Any scheme takes it.

    Args:
        std: The scale of the ordinary noise, between the spikes: one for all sensors, or one each.
        dof: The degrees of freedom. Fewer give heavier tails, and very many give Gaussian noise.

    >>> from da_core import MatrixOperator, Observation, StaticModel, assimilate
    >>> from da_plugins.enkf import ETKF
    >>> three = MatrixOperator([[1.0], [1.0], [1.0]])
    >>> spiked = Observation(0, [1.0, 1.0, 50.0], three, StudentNoise(std=0.1))
    >>> result = assimilate(StaticModel(), ETKF(), [[-1.0], [1.0]], [spiked])
    >>> result["mean"].values.round(2)
    array([[1.]])
    """

    dof: float = attrs.field(validator=fields.number(above=0, at_most=1e6))

    def __init__(self, std: ArrayLike, dof: float = 8.0) -> None:
        self.__attrs_init__(GaussianNoise(std).std, None, None, dof)

    def select(self, sensors: NDArray[np.intp]) -> "StudentNoise":
        return StudentNoise(self.std[sensors], self.dof) if self.std.ndim else self

    def _settled(self, residuals: Array, deviations: Array) -> SettledNoise:
        """The Gaussian noise for readings that miss a forecast, whose covariance is DᵀD.

        By variational Bayes, each weight is (ν + 1) / (ν + its expected squared residual).
        """
        white = np.clip(residuals / self.std, -_LARGEST, _LARGEST)
        weights = settled_weights(white, np.ascontiguousarray(deviations / self.std), self.dof)
        return SettledNoise(self, weights**-0.5, weights, log_density_change(weights, self.dof))


def scaled(noise: GaussianNoise, factor: float) -> GaussianNoise:
    """A noise of the same kind, with its standard deviations times `factor`."""
    if isinstance(noise, StudentNoise):
        return StudentNoise(noise.std * factor, noise.dof)
    return SettledNoise(noise, factor)
