"""A model's tangent and noise, by differences of its forecasts."""

import math
from typing import Any

import numpy as np

from da_core import Array, FilterError
from da_core.algebra import squares
from da_core.derivatives import Replay, agree
from da_plugins.lowrank.carried.motion import LinearForecast
from da_plugins.lowrank.carried.samples import pooled


def by_differences(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any]
) -> LinearForecast:
    """The motion by `Replay.differences`, whose forecasts of the mean sample the process noise."""
    std, wanted = np.sqrt(squares(rows)), members if "noise" in memory else 0
    plain, moved = replay.differences(mean, rows, std, wanted, memory.get("jitter"))
    if not (np.isfinite(moved).all() and np.isfinite(plain).all()):
        raise FilterError(
            f"{type(replay.model).__name__}.forecast is not finite at or beside the estimate, and "
            "a Kalman filter has no other member to go on with. Try a shorter model step, or "
            "lowrank.hybrid."
        )
    if (count := len(plain)) == 1:
        return LinearForecast(plain[0], moved, [], replay.runs, None, memory)
    centre = plain[0] + (plain - plain[0]).mean(axis=0)
    # The mean of the samples is itself in error, by the part 1 / count of their covariance.
    samples = (plain - centre) * math.sqrt((1 + 1 / count) / (count - 1))
    noise, pool = pooled(memory.get("noise"), samples, count - 1, squares(moved))
    return LinearForecast(centre, moved, noise, replay.runs, None, {**memory, "noise": pool})


def with_jitter(replay: Replay, mean: Array, rows: Array, memory: dict[str, Any]) -> dict[str, Any]:
    """The memory, with the model's numerical noise measured in cycles 1, 4, 16, and so on.

    That noise changes only as the state's size does.
    """
    cycles = memory.get("cycles", 0) + 1
    if math.log2(cycles) % 2:
        return {**memory, "cycles": cycles}
    std = np.sqrt(squares(rows))
    is_noisy = "noise" in memory or not agree(*_twice(replay, mean), std)
    return {**memory, "cycles": cycles, "jitter": replay.jitter(mean, std, is_noisy)}


def _twice(replay: Replay, mean: Array) -> tuple[Array, Array]:
    first, second = replay.forecast(np.tile(mean, (2, 1)))
    return first, second
