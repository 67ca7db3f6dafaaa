"""Sensor noise with heavy tails."""

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from da_core import fields
from da_core.algebra.robust import log_density_change, settled_weights
from da_core.arrays import Array
from da_core.errors import FilterError
from da_core.interfaces.noise import GaussianNoise, Reweighting

_LARGEST = 1e100  # Of a residual, in units of the noise, so that its square is finite.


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

    def draw(self, sensors: int, rng: Generator) -> Array:
        return self.colour(rng.standard_t(self.dof, sensors))

    def reweighting(self, values: Array, mean: Array, deviations: Array) -> Reweighting:
        if not np.isfinite(mean).all() or not np.isfinite(deviations).all():
            raise FilterError("the predicted readings are not finite. The filter has diverged.")
        white = np.clip((values - mean) / self.std, -_LARGEST, _LARGEST)
        weights = settled_weights(white, np.ascontiguousarray(deviations / self.std), self.dof)
        noise = GaussianNoise(self.std * weights**-0.5)
        return Reweighting(noise, weights, log_density_change(weights, self.dof))
