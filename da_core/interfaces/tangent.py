"""A forecast of one state, with the derivative and the noise that a Kalman filter needs."""

from typing import Any

import attrs

from da_core.arrays import Array


@attrs.define(eq=False)
class TangentForecast:
    """A model's forecast to first order: x + δ moves to `state` + `tangent` δ + `noise_factor` w.

    Here w is standard normal. Each matrix may be an array, a SciPy sparse array or a SciPy
    `LinearOperator`.

    Args:
        state: The forecast with no noise: (state,).
        tangent: Its derivative by the state at the start, (state, state). `None` is the identity.
            Only products with it are needed, and none with its transpose.
        noise_factor: L, (state, any number), where L Lᵀ is the covariance of the process noise
            over the whole interval. `None` means that there is no noise.
    """

    state: Array
    tangent: Any = None
    noise_factor: Any = None
