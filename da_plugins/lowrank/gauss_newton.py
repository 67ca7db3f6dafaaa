"""Gauss-Newton steps towards the likeliest state, with step control."""

import attrs
import numpy as np

from da_core import Array, FilterError, Observation
from da_plugins.lowrank.jacobians import tangent_at
from da_plugins.lowrank.linearization import Blend, Linearization

_HALVINGS = 12
_SUFFICIENT = 0.1  # The share of the promised decrease that a step must deliver.
_CONVERGED = 1e-13
_ROUNDING = 1e-20  # A smaller slope means a step of under 1e-10 standard deviations.


@attrs.define(eq=False)
class Fit:
    """The best state, the last linearization, and the diagnostics `iterations` and `misfit`."""

    state: Array
    linear: Linearization
    diagnostics: dict[str, float]


def gauss_newton(
    mean: Array, blend: Blend, observation: Observation, iterations: int, matrix_free: bool
) -> Fit:
    """Minimize |w|² + |R^−½ (y − h(x))|² over the weights w, where x = mean + the change for w.

    A step is halved until the cost falls, so the cost never rises. The misfit is the RMS of the
    whitened residual.
    """

    def attempt(weights: Array) -> tuple[Array, Array, float]:
        state = mean + blend.changes(weights)
        with np.errstate(all="ignore"):  # A long step may leave the operator's range.
            residual = observation.noise.whiten(observation.values - observation.predict(state))
            return (
                state[0],
                residual,
                float(np.vdot(weights, weights) + np.vdot(residual, residual)),
            )

    weights = np.zeros((1, len(blend.anomalies) + blend.factor.size))
    state, residual, cost = attempt(weights)
    if not np.isfinite(cost):
        raise FilterError(
            "the operator's readings at the ensemble's mean are not finite, so there is no point "
            "to iterate from. Set iterations=1, or use enkf.esmda."
        )
    taken = 0
    for _ in range(iterations):
        linear = blend.linearized(tangent_at(state, observation, matrix_free))
        step = linear.kalman(residual + linear.readings(weights)) - weights
        slope = 2 * float(np.sum(step**2) + np.sum(linear.readings(step) ** 2))
        if slope <= _CONVERGED * cost + _ROUNDING:
            break
        for length in 0.5 ** np.arange(_HALVINGS + 1):
            trial = attempt(weights + length * step)
            if trial[2] <= cost - _SUFFICIENT * length * slope:
                break
        else:
            break
        weights, (state, residual, cost), taken = weights + length * step, trial, taken + 1
    return Fit(state, linear, {"iterations": taken, "misfit": float(np.mean(residual**2)) ** 0.5})
