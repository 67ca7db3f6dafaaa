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
    weights: Array  # On the blend's sources, which lead to the state.


def gauss_newton(
    mean: Array, blend: Blend, observation: Observation, iterations: int, matrix_free: bool
) -> Fit:
    """Minimize |w|² + |R^−½ (y − h(x))|² over the weights w, where x = mean + the change for w.

    A step is halved until the cost falls, so the cost never rises. The misfit is the RMS of the
    whitened residual. The operator is read and linearized only in the model's valid set: at x
    after `constrain`, which is also the state that comes back.
    """

    def attempt(weights: Array) -> tuple[Array, Array, Array, float]:
        """The valid state, how far x lies beyond it, its residual and the cost."""
        free = mean + blend.changes(weights)
        state = observation.constrain(free.copy())
        with np.errstate(all="ignore"):  # A long step may leave the operator's range.
            residual = observation.noise.whiten(observation.values - observation.predict(state))
            return (
                state[0],
                free - state,
                residual,
                float(np.vdot(weights, weights) + np.vdot(residual, residual)),
            )

    weights = np.zeros((1, len(blend.anomalies) + blend.factor.size))
    state, beyond, residual, cost = attempt(weights)
    if not np.isfinite(cost):
        raise FilterError(
            "the operator's readings at the ensemble's mean are not finite, so there is no point "
            "to iterate from. Set iterations=1, or use enkf.esmda."
        )
    taken = 0
    for _ in range(iterations):
        linear = blend.linearized(tangent_at(state, observation, matrix_free))
        excess = linear.tangent.forward(beyond) if beyond.any() else 0.0
        step = linear.kalman(residual + linear.readings(weights) - excess) - weights
        slope = 2 * float(np.sum(step**2) + np.sum((linear.readings(step) + excess) ** 2))
        if slope <= _CONVERGED * cost + _ROUNDING:
            break
        for length in 0.5 ** np.arange(_HALVINGS + 1):
            trial = attempt(weights + length * step)
            if trial[-1] <= cost - _SUFFICIENT * length * slope:
                break
        else:
            break
        weights, taken = weights + length * step, taken + 1
        state, beyond, residual, cost = trial
    diagnostics = {"iterations": taken, "misfit": float(np.mean(residual**2)) ** 0.5}
    return Fit(state, linear, diagnostics, weights[0])
