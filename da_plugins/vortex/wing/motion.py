"""The wing's prescribed motion."""

import functools
import math
import warnings
from collections.abc import Iterable

import attrs
import numpy as np

from da_core import Array, EllidaWarning, Input, InputError

_SAMPLES = 1000  # In each period of an oscillation.
_WIDEST_STEP = 180.0  # Degrees from one row of a recording to the next.
_FEW_CHORDS = 5.0
_FASTEST = 3.0  # Degrees for each chord travelled, on average over a whole recording.


def oscillation(
    amplitude: float, period: float, stop: float, mean: float = 0.0, phase: float = 0.0
) -> Input:
    """The input mean + amplitude sin(2π t / period + phase), with `phase` in degrees.

    It is known from a period before time 0 to one after `stop`.

    >>> oscillation(amplitude=10.0, period=8.0, stop=16.0, mean=15.0)(2.0)
    25.0
    """
    if not (period > 0 and 0 < stop < 1000 * period):
        raise InputError(
            f"an oscillation needs a period above 0, and a stop between 0 and 1000 periods, not "
            f"{period:g} and {stop:g}."
        )
    phases = np.arange(-_SAMPLES, _SAMPLES * (stop / period + 1) + 1) / _SAMPLES
    return Input(
        period * phases, mean + amplitude * np.sin(2 * np.pi * phases + math.radians(phase))
    )


@attrs.frozen(eq=False)
class Motion:
    """The kernels' poses: the incidence in radians, and the rates of pitch and plunge per chord.

    Rates are those of the parabola through t, t − span and t − 2 span. That looks only backwards,
    so a live run gets what a run from a file does. Times are in chords travelled.
    """

    incidence: Input
    plunge: Input
    span: float
    chord: float
    time_unit: float

    def poses(self, times: Array) -> Array:
        """A row for each time."""
        pitch, plunge = self._parabolas(times)
        poses = np.empty((len(times), 3))
        poses[:, :2], poses[:, 2] = pitch[:, :2], plunge[:, 1]
        return poses

    def poses_near(self, time: float, leads: Iterable[float]) -> Array:
        """A row for each lead after `time`, all from the parabola at `time`."""
        pitch, plunge = self._parabolas(np.array([time]))
        (angle, rate, turn), (_, rise, lift) = pitch[0].tolist(), plunge[0].tolist()
        return np.array(
            [(angle + s * (rate + s * turn / 2), rate + s * turn, rise + s * lift) for s in leads]
        )

    def _parabolas(self, times: Array) -> tuple[Array, Array]:
        """The value and two derivatives, (times, 3), of the incidence and of the plunge."""
        lags, to_pitch, to_plunge = self._stencils
        at = (times[:, None] - lags) * self.time_unit
        incidence, plunge = (
            np.interp(at, x.times, x.values) for x in (self.incidence, self.plunge)
        )
        return incidence.dot(to_pitch), plunge.dot(to_plunge)

    @functools.cached_property
    def _stencils(self) -> tuple[Array, Array, Array]:
        stencil = np.array([[1, 1.5, 1], [0, -2, -2], [0, 0.5, 1]]) / self.span ** np.arange(3)
        return self.span * np.arange(3.0), np.radians(stencil), stencil / self.chord


def check_incidence(incidence: Input, time_unit: float) -> None:
    """Refuse a recorded incidence that jumps, and warn if it or its times seem in another unit."""
    if not incidence.name or len(incidence.times) < 2:
        return
    for at in np.flatnonzero(np.abs(np.diff(incidence.values)) > _WIDEST_STEP)[:1]:
        raise InputError(
            f'the column "{incidence.name}" goes from {incidence.values[at]:g}° to '
            f"{incidence.values[at + 1]:g}° at time {incidence.times[at + 1]:.12g}, and a wing "
            "cannot jump. Correct the value, or unwrap an angle that passes 180°."
        )
    largest = np.abs(incidence.values).max()
    if 0 < largest < math.pi / 2:
        warnings.warn(
            f'the column "{incidence.name}" never exceeds {largest:.3g}, and is read as degrees. '
            "If it is in radians, set its scale to 57.29578.",
            EllidaWarning,
            stacklevel=2,
        )
    travelled = (incidence.stop - incidence.times[0]) / time_unit
    swept = np.ptp(incidence.values)
    if time_unit == 1 and travelled < min(_FEW_CHORDS, swept / _FASTEST):
        warnings.warn(
            f"the incidence changes by {swept:.3g}° while the wing travels {travelled:.3g} chords. "
            "If time is in seconds, set the wing's chord and speed.",
            EllidaWarning,
            stacklevel=2,
        )
