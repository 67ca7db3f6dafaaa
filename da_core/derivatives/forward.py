"""Forward differences, at one run for each direction, with a step that allows for noise."""

from collections.abc import Callable

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.derivatives.noise import measure_noise, uneven
from da_core.periods import nearest


def forward_differences(
    function: Callable[[Ensemble], Array],
    states: Ensemble,
    steps: Array,
    centres: Array | None = None,
    periods: Array | None = None,
) -> tuple[Array, Array]:
    """What `function` gives at `states`, and its change over each row of `steps`.

    The changes are (steps, states, outputs), and their runs go in one call. Where a step leads to
    NaN, it is taken backwards.

    Args:
        centres: The function at `states`, if that is known.
        periods: Those of outputs that wrap round.
    """
    count, size = states.shape
    displaced = (states + steps[:, None]).reshape(-1, size)
    if centres is None:
        centres, ahead = np.split(function(np.concatenate([states, displaced])), [count])
    else:
        ahead = function(displaced)
    changes = ahead.reshape(len(steps), count, centres.shape[1]) - centres
    if np.isnan(changes).any():
        step, row = np.nonzero((np.isnan(changes) & np.isfinite(centres)).any(axis=2))
        if len(step):
            changes[step, row] = centres[row] - function(states[row] - steps[step])
    return centres, changes if periods is None else nearest(changes, np.zeros(1), periods)


def forward_step(
    function: Callable[[Ensemble], Array], state: Array, scale: Array, least: float
) -> float:
    """The share of `scale` by which to step: `least`, unless the function's noise calls for more.

    It takes about a dozen runs.
    """
    with np.errstate(all="ignore"):
        centre, far = function(state + np.outer([0.0, 1.0], scale * uneven(len(state))))
        noise = measure_noise(function, state, centre, scale, spacings(least))
        return balanced_step(noise, np.abs(far - centre), least)


def spacings(step: float) -> list[float]:
    """Those at which to look for a noise that would spoil this step."""
    return [share for k in range(4) if (share := step / 8 * 32**k) < 0.1]


def balanced_step(noise: Array, signal: Array, least: float) -> float:
    """The step that balances noise against bending, for outputs that change by `signal` over 1.

    They are taken to bend by a tenth of that, as a function must for a linear update to hold.
    """
    seen = signal > 0
    share = 6 * float(np.median(noise[seen] / signal[seen])) ** 0.5 if seen.any() else 0.0
    return min(max(share, least), 1.0)
