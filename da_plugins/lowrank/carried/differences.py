"""A model's tangent and noise, by differences of its forecasts."""

import math
from typing import Any

import numpy as np

from da_core import Array, FilterError, InputError
from da_core.algebra import reciprocal, squares
from da_plugins.lowrank.carried.motion import Motion
from da_plugins.lowrank.carried.runs import Replay, agree
from da_plugins.lowrank.carried.samples import pooled

# Of the spread. It is small beside any curvature that the filter could live with, and large
# enough for a program that prints few digits.
_STEP = 0.02
_LEAST_STEP = 1e-8  # Of a component's value.


def by_differences(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any]
) -> Motion:
    """Forecast the mean displaced along each row, and the mean itself with the same noise.

    The forecasts of the mean are also samples of the process noise. A model with none needs only
    the first call.
    """
    std, size = np.sqrt(squares(rows)), len(rows)
    limits = np.maximum(_STEP * std, _LEAST_STEP * np.abs(mean))
    steps = reciprocal((np.abs(rows) * reciprocal(limits)).max(axis=1, initial=0.0))[:, None]
    count = max(size + 2, members if "noise" in memory else 0)
    states = np.tile(mean, (count, 1))
    states[:size] += steps * rows
    # A step that leaves the model's valid set is taken the other way.
    outside = np.flatnonzero((replay.model.constrain(states[:size].copy()) != states[:size]).any(1))
    steps[outside] *= -1
    states[outside] = mean + steps[outside] * rows[outside]

    displaced = replay.forecast(states)
    quiet = "noise" not in memory and agree(displaced[-1], displaced[-2], std)
    plain = displaced[-1:] if quiet else replay.forecast(np.tile(mean, (count, 1)))
    name = type(replay.model).__name__
    if not (np.isfinite(displaced).all() and np.isfinite(plain).all()):
        raise FilterError(
            f"{name}.forecast is not finite at or beside the estimate, and a Kalman filter has no "
            "other member to go on with. Try a shorter model step, or lowrank.hybrid."
        )
    if not agree(displaced[-1], plain[-1], std):
        raise InputError(
            f"{name}.forecast gave two results for one state and one seed, so its differences say "
            "nothing of its tangent. Draw all of its noise from `rng`, give it "
            "`forecast_with_tangent`, or use lowrank.hybrid."
        )
    moved = (displaced[:size] - plain[:size]) * np.divide(1, steps, out=0 * steps, where=steps != 0)
    if quiet:
        return Motion(plain[0], moved, [], replay.runs)
    centre = plain[0] + (plain - plain[0]).mean(axis=0)
    # The mean of the samples is itself in error, by the part 1 / count of their covariance.
    samples = (plain - centre) * math.sqrt((1 + 1 / count) / (count - 1))
    noise, pool = pooled(memory.get("noise"), samples, count - 1, squares(moved))
    return Motion(centre, moved, noise, replay.runs, None, {"noise": pool})
