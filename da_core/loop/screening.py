"""Deciding which readings a scheme gets to see."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.components.noise import StudentNoise
from da_core.errors import FilterError, InputError
from da_core.interfaces.belief import Belief, BeliefScheme, Expectation
from da_core.interfaces.observation import Observation
from da_core.loop import kernels


class Screened(NamedTuple):
    """One observation, compared with the forecast."""

    readings: Array  # (2, sensors): the values, and their innovations.
    offered: NDArray[np.bool_] | None  # Neither missing nor withheld; `None` means all.
    rejected: NDArray[np.bool_] | None
    usable: tuple[Observation, Expectation] | None  # What is left for the scheme.
    ratio: float  # The mean squared innovation of what is left.
    capped_squares: float  # The sum over all offered readings.
    spread: float  # Of the predictions; not finite if one of them is not.
    weights: Array | None = None  # Of each reading, under a heavy-tailed noise.

    def kept(self) -> NDArray[np.bool_]:
        """Which readings are the usable ones."""
        kept = np.ones(self.readings.shape[1], np.bool_) if self.offered is None else self.offered
        return kept if self.rejected is None else kept & ~self.rejected


def offered_readings(
    observation: Observation, withheld: NDArray[np.bool_] | None
) -> NDArray[np.bool_] | None:
    """Which readings are neither missing nor withheld, or `None` if all are."""
    values = observation.values
    if withheld is None and len(values) and kernels.all_finite(values[None]):
        return None
    if np.isinf(values).any():
        index = int(np.argmax(np.isinf(values)))
        raise InputError(
            f"reading {index} at time {observation.time:g} is {values[index]}. "
            "Use NaN for a missing reading."
        )
    return ~np.isnan(values) if withheld is None else ~np.isnan(values) & ~withheld


def screen(
    scheme: BeliefScheme,
    belief: Belief,
    observation: Observation,
    offered: NDArray[np.bool_] | None,
    reject: float | None,
) -> Screened:
    """Predict the readings, measure their innovations, and set the unusable ones aside."""
    values = observation.values
    readings = np.empty((2, len(values)))
    if offered is not None and np.isnan(values).all():
        readings[:] = np.nan
        rejected = None if reject is None else np.zeros(len(values), np.bool_)
        return Screened(readings, offered, rejected, None, math.nan, 0.0, math.inf)

    expected = scheme.expect(belief, observation)
    mean, deviations = expected.mean, expected.deviations
    if mean.shape != values.shape or deviations.shape[1:] != values.shape:
        raise InputError(
            f"{type(scheme).__name__}.expect gave a mean of shape {mean.shape} and deviations of "
            f"shape {deviations.shape}. Each needs a last axis for the {len(values)} sensors."
        )
    noise_std = observation.noise.std.ravel()
    ratio, capped, spread = kernels.innovations(mean, deviations, values, noise_std, readings)
    kept, rejected = offered, None
    if reject is not None:
        rejected = np.abs(readings[1]) > reject
        if offered is not None:
            rejected &= offered
        if rejected.any():
            kept = ~rejected if offered is None else offered & ~rejected
    if kept is None:
        return Screened(readings, offered, rejected, (observation, expected), ratio, capped, spread)

    squares = np.minimum(np.abs(readings[1]), 1e150) ** 2
    counted = squares if offered is None else squares[offered]
    capped = float(np.minimum(counted, kernels.INNOVATION_CAP).sum())
    if not kept.any():
        return Screened(readings, offered, rejected, None, math.nan, capped, spread)
    sensors = np.flatnonzero(kept)
    usable = observation.select(sensors), expected.select(sensors)
    ratio = float(squares[sensors].mean())
    return Screened(readings, offered, rejected, usable, ratio, capped, spread)


def settle(screened: Screened) -> Screened:
    """Put the Gaussian noise that these readings call for in place of a heavy-tailed one."""
    assert screened.usable is not None
    (usable, expected), kept = screened.usable, screened.kept()
    assert isinstance(usable.noise, StudentNoise)
    noise = usable.noise._settled(*misses(screened))
    assert noise.weights is not None
    usable = Observation(usable.time, usable.values, usable.operator, noise)
    weights = np.full(len(kept), np.nan)
    weights[kept] = noise.weights
    squares = np.minimum(np.abs(screened.readings[1][kept]), 1e100) ** 2
    ratio = float(np.minimum(noise.weights, 1).dot(squares)) / len(squares)
    return screened._replace(usable=(usable, expected), ratio=ratio, weights=weights)


def misses(screened: Screened) -> tuple[Array, Array]:
    """The usable readings less their forecast, and the forecast's deviations."""
    assert screened.usable is not None
    usable, expected = screened.usable
    if not np.isfinite(expected.mean).all() or not np.isfinite(expected.deviations).all():
        raise FilterError("the predicted readings are not finite. The filter has diverged.")
    return usable.values - expected.mean, expected.deviations
