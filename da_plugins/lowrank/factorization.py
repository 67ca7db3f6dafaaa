"""The Kalman gain of a linear operator, as a product of informative directions."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, Covariance, GaussianNoise, InputError, Prior, fields
from da_core.algebra import Factor


@attrs.frozen(eq=False)
class GainFactors:
    """K = L V Λ (Λ² + I)⁻¹ Uᵀ R^−½, where U Λ Vᵀ is the SVD of R^−½ H L.

    Args:
        state_modes: L V, the changes of state that the readings inform: (state, modes).
        singular_values: Λ, each mode's signal over the noise, largest first.
        sensor_modes: R^−½ᵀ U, the weights that take each mode from the readings: (sensors, modes).
    """

    state_modes: Array
    singular_values: Array
    sensor_modes: Array

    def gain(self, rank: int | None = None) -> Array:
        """K, (state, sensors), from the first `rank` modes. With all of them it is exact."""
        values = self.singular_values[:rank]
        weighted = self.state_modes[:, :rank] * (values / (1 + values**2))
        gain: Array = weighted @ self.sensor_modes[:, :rank].T
        return gain


def factorize_gain(
    matrix: ArrayLike, covariance: Covariance | Prior, noise: GaussianNoise
) -> GainFactors:
    """The gain for readings `matrix` @ state + `noise`, where the state has this `covariance`."""
    factor = Factor.of(Covariance.of(covariance))
    h = fields.array(matrix, "matrix", "sensors", factor.shape[0])
    if noise.std.ndim and len(noise.std) != len(h):
        raise InputError(
            f"the noise is for {len(noise.std)} sensors, but matrix has {len(h)} rows."
        )
    v, singular_values, u = np.linalg.svd(noise.whiten(factor.reduce(h).T), full_matrices=False)
    return GainFactors(factor.expand(v.T).T, singular_values, noise.whiten_transpose(u).T)
