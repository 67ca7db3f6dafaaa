"""The viscous patch as the truth of a twin experiment: its readings, and the score against it."""

import functools
import sys
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from da_core import Array, Ensemble, InputError, ObservationOperator, Recorder, fields
from da_plugins.paper.viscous.cache import patch_history
from da_plugins.paper.viscous.history import SPACING, STOP, WALL
from da_plugins.vortex import Flow, Pressure, WallPressure


@attrs.frozen(eq=False)
class ViscousPressure(ObservationOperator):
    """The wall pressure under the paper's viscous patch, from the Navier-Stokes equations.

    It depends on the time alone, from 0 to 12, and serves as the operator of a twin's truth.

    Args:
        like: The filter's operator, whose sensors this one shares. They lie on the wall, between
            x = −1.5 and 11.
        spacing: The side of the solver's cells. Halving it takes about eight times as long.
    """

    like: Pressure = attrs.field(validator=fields.instance(Pressure))
    spacing: float = attrs.field(
        default=SPACING, validator=fields.number(at_least=0.005, at_most=0.25)
    )

    def __attrs_post_init__(self) -> None:
        for x, y in self.like.sensors:
            if y != 0 or not WALL[0] <= x <= WALL[1]:
                raise InputError(
                    f"ViscousPressure has no pressure at ({x:g}, {y:g}). Put the sensor on y = 0, "
                    f"between x = {WALL[0]:g} and {WALL[1]:g}."
                )

    @property
    def sensor_names(self) -> Sequence[str] | None:
        return self.like.sensor_names

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        if not 0 <= time <= STOP * (1 + 1e-9):
            raise InputError(
                f"ViscousPressure has no pressure at time {time:g}. Keep the run between 0 and "
                f"{STOP:g}."
            )
        return np.tile(_spline(self)(time), (len(ensemble), 1))


@functools.lru_cache(maxsize=2)
def _spline(operator: ViscousPressure) -> Callable[[float], Array]:
    from scipy.interpolate import CubicSpline

    history = patch_history(operator.spacing)
    at_sensors = CubicSpline(history.wall_x, history.pressure, axis=1)(operator.like.sensors[:, 0])
    spline: Callable[[float], Array] = CubicSpline(history.time, at_sensors)
    return spline


def pressure_error(flow: Flow, spacing: float = SPACING) -> Recorder:
    """Scores a run against the viscous patch, as `pressure_error`.

    That is the RMS difference between the noise-free wall pressure and the members' median, on
    x = −1.5, −1.4, …, 11. It is averaged over the multiples of 0.1 in the scoring window.

    Args:
        flow: The filter's flow.
        spacing: The side of the solver's cells.
    """
    history = patch_history(ViscousPressure(Pressure(flow, [[0, 0]]), spacing).spacing)
    reference = np.column_stack([history.time[::2], history.pressure[::2, ::10]])
    return WallPressure(flow, reference, history.wall_x[::10], every=sys.maxsize)
