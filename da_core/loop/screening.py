"""Deciding which readings a scheme gets to see."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy import empty
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.ensembles import all_finite
from da_core.errors import InputError
from da_core.interfaces.belief import Expectation, Hindsight
from da_core.interfaces.noise import Reweighting
from da_core.interfaces.observation import Observation
from da_core.loop import kernels


class Screening(NamedTuple):
    """Which sensors are withheld, and the innovation beyond which a reading is rejected."""

    withheld: NDArray[np.bool_] | None = None
    reject: float | None = None


@attrs.define(eq=False)
class Screened:
    """One observation, compared with the forecast."""

    readings: Array  # (2, sensors): the values, and their innovations.
    offered: NDArray[np.bool_] | None  # Neither missing nor withheld; `None` means all.
    rejected: NDArray[np.bool_] | None
    usable: tuple[Observation, Expectation] | None  # What is left for the scheme.
    ratio: float  # The mean squared innovation of what is left.
    capped_squares: float  # The sum over all offered readings.
    spread: float  # Of the predictions; not finite if one of them is not.
    reweighting: Reweighting | None = None  # Of what is left, under a heavy-tailed noise.

    def kept(self) -> NDArray[np.bool_]:
        """Which readings are the usable ones."""
        kept = np.ones(self.readings.shape[1], np.bool_) if self.offered is None else self.offered
        return kept if self.rejected is None else kept & ~self.rejected

    def masked(self, observation: Observation) -> Observation:
        """The observation with NaN for all but the usable readings."""
        values = np.where(self.kept(), observation.values, np.nan)
        return Observation(observation.time, values, observation.operator, observation.noise)

    def in_hindsight(self, observation: Observation, hindsight: Hindsight) -> "Screened":
        """The same readings, compared with what the scheme made of them."""
        time, values, operator = observation.time, observation.values, observation.operator
        rejected = self.rejected
        if rejected is not None and hindsight.rejected is not None:
            rejected = rejected | (hindsight.rejected & self.kept())
        kept = None if self.offered is None and self.rejected is None else self.kept()
        again = Observation(time, values, operator, hindsight.noise)
        screened = screen(again, hindsight.expected, kept, None)
        return attrs.evolve(screened, offered=self.offered, rejected=rejected)


def offered_readings(
    observation: Observation, withheld: NDArray[np.bool_] | None
) -> NDArray[np.bool_] | None:
    """Which readings are neither missing nor withheld, or `None` if all are."""
    values = observation.values
    if withheld is None and len(values) and all_finite(values[None]):
        return None
    if np.isinf(values).any():
        index = int(np.argmax(np.isinf(values)))
        raise InputError(
            f"reading {index} at time {observation.time:g} is {values[index]}. "
            "Use NaN for a missing reading."
        )
    return ~np.isnan(values) if withheld is None else ~np.isnan(values) & ~withheld


def screen(
    observation: Observation,
    expected: Expectation | None,
    offered: NDArray[np.bool_] | None,
    reject: float | None,
) -> Screened:
    """Measure the innovations, set the unusable readings aside, and weigh the others.

    Nothing is `expected` where all readings are missing.
    """
    values, noise = observation.values, observation.noise
    readings = empty((2, len(values)))
    if expected is None:
        readings[:] = np.nan
        rejected = None if reject is None else np.zeros(len(values), np.bool_)
        return Screened(readings, offered, rejected, None, math.nan, 0.0, math.inf)
    mean, deviations, std = expected.mean, expected.deviations, noise.std.ravel()
    ratio, capped, spread = kernels.innovations(mean, deviations, values, std, readings)
    kept, rejected = offered, None
    if reject is not None:
        rejected = np.abs(readings[1]) > reject
        if offered is not None:
            rejected &= offered
        if rejected.any():
            kept = ~rejected if offered is None else offered & ~rejected
    used, sensors = observation, None
    if kept is not None:
        squares = np.minimum(np.abs(readings[1]), 1e150) ** 2
        counted = squares if offered is None else squares[offered]
        capped = float(np.minimum(counted, kernels.INNOVATION_CAP).sum())
        if not len(sensors := np.flatnonzero(kept)):
            return Screened(readings, offered, rejected, None, math.nan, capped, spread)
        used, expected = observation.select(sensors), expected.select(sensors)
        ratio = float(squares[sensors].mean())
    reweighting = used.noise.reweighting(used.values, expected.mean, expected.deviations)
    if reweighting is not None:
        used = Observation(used.time, used.values, used.operator, reweighting.noise)
        innovations = readings[1] if sensors is None else readings[1, sensors]
        squares = np.minimum(np.abs(innovations), 1e100) ** 2
        ratio = float(np.minimum(reweighting.weights, 1).dot(squares)) / len(squares)
    return Screened(
        readings, offered, rejected, (used, expected), ratio, capped, spread, reweighting
    )
