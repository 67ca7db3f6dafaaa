"""What follows from a wing's settings: its state, its kernels' constants and its loading."""

import functools
import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from da_core import Array, Ensemble, Input, InputError, Outputs
from da_plugins.vortex.wing import glauert, kernels, layout, merging
from da_plugins.vortex.wing.error import ErrorField
from da_plugins.vortex.wing.induction import differentiated, induced
from da_plugins.vortex.wing.motion import Motion

if TYPE_CHECKING:
    from da_plugins.vortex.wing.aerofoil import Wing

# A row of equal vortices, one step apart, meets the Kutta condition as a sheet does if the first
# lies this share of a step behind the edge. It is the zero of Hurwitz's ζ(1/2, a).
_BIRTH = 0.3027
_CORE_GROWTH = 0.35  # A vortex's radius over the distance that it has travelled.
_ROUNDING = 1e-8


@attrs.frozen(eq=False)
class Body:
    """The work that a wing's model, prior and sensors share. Each `Wing` holds one."""

    wing: "Wing"

    @property
    def flow_size(self) -> int:
        """The number of state components before the error term's."""
        return layout.VORTICES + 6 * self.wing.vortices

    @property
    def offset_count(self) -> int:
        """The number of the taps' offsets, which end the state."""
        wing = self.wing
        return len(wing.taps.stations) if wing.taps and wing.error and wing.error.tap_std else 0

    @functools.cached_property
    def error_field(self) -> ErrorField | None:
        return ErrorField(self.wing.error) if self.wing.error else None

    @functools.cached_property
    def state_size(self) -> int:
        return len(self.state_names)

    @functools.cached_property
    def state_names(self) -> tuple[str, ...]:
        wing = self.wing
        vortices = (
            f"{edge}{slot}_{part}"
            for edge in layout.EDGES
            for slot in range(wing.vortices)
            for part in ("x", "y", "circulation")
        )
        stations = wing.taps.stations[: self.offset_count] if wing.taps else ()
        offsets = (f"offset_{station.name}" for station in stations)
        return (*layout.NAMES, *vortices, *(ErrorField.names if wing.error else ()), *offsets)

    @functools.cached_property
    def ages(self) -> Array:
        """About how many chords each slot's vortex has travelled."""
        wing = self.wing
        return wing.step * merging.schedule(wing.vortices, wing.wake_length / wing.step)[1]

    @functools.cached_property
    def constants(self) -> layout.Constants:
        """The wing as the kernels see it."""
        wing = self.wing
        step = float(wing.step)
        nodes = glauert.along_chord(glauert.node_angles(wing.nodes)) - wing.pivot
        births = np.array([1 + _BIRTH * step, -_BIRTH * step]) - wing.pivot
        radii = np.minimum(_CORE_GROWTH * np.r_[_BIRTH * step, self.ages], wing.blob_radius)
        # A vortex from the leading edge passes close over the nodes, and must not fall between.
        passing = np.maximum(radii, min(step, wing.blob_radius))
        cores = np.concatenate([radii, passing]) ** 2
        sheet, unit = np.zeros((3, wing.nodes, 2)), np.zeros((3, 2, 2))
        sheet[0], unit[0], unit[2] = nodes[:, None], births[:, None], np.eye(2)
        crossing = induced(sheet, unit, 0 * nodes, cores[[0, wing.vortices + 1]])[1].T.copy()
        bound = glauert.bound_strengths(wing.nodes)
        totals = bound.sum(axis=0)
        return layout.Constants(
            *(step, nodes, bound, totals),
            *(births, crossing, 1 + crossing @ totals, crossing.mean(axis=1)),
            cores,
            merging.schedule(wing.vortices, wing.wake_length / step)[0],
            self.drivers(step),
            float(wing.critical_suction),
            -math.log(wing.stalled_suction),
            -math.expm1(-step / wing.stall_time),
        )

    def drivers(self, distance: float) -> Array:
        """The transition of the gusts and the threshold over `distance` chords.

        A gust is a critically damped oscillator under white noise, so it has a rate of change.
        """
        r = distance / self.wing.gust_memory
        matrix = np.zeros((layout.DRIVERS, layout.DRIVERS))
        matrix[:2, :2] = matrix[2:4, 2:4] = math.exp(-r) * np.array([[1 + r, r], [-r, 1 - r]])
        matrix[4, 4] = math.exp(-distance / self.wing.threshold_memory)
        return matrix

    @functools.cached_property
    def driver_std(self) -> Array:
        """The standard deviations that the gusts and the threshold settle to."""
        wing = self.wing
        return np.append(np.repeat(wing.gust_std, 2), wing.threshold_std).astype(np.float64)

    @functools.cached_property
    def motion(self) -> Motion:
        wing = self.wing
        inputs = Input.of(wing.incidence), Input.of(wing.plunge)
        return Motion(*inputs, wing.rate_span, wing.chord, wing.chord / wing.speed)

    def travelled(self, time: float) -> float:
        """A time in chords travelled."""
        return float(time) * self.wing.speed / self.wing.chord

    def step_number(self, time: float) -> int:
        """The last step that ends by `time`. Steps count from time 0, whatever is observed."""
        return math.floor(self.travelled(time) / self.wing.step + _ROUNDING)

    def angle(self, time: float) -> float:
        """The incidence in radians."""
        return math.radians(
            np.interp(time, self.motion.incidence.times, self.motion.incidence.values)
        )

    def checked(self, states: Any) -> Ensemble:
        """The ensemble as floats, or an `InputError` if it does not fit this wing."""
        ensemble = np.asarray(states, dtype=np.float64)
        if ensemble.ndim != 2 or ensemble.shape[1] != self.state_size:
            raise InputError(
                f"this wing's states have the shape (members, {self.state_size}), not "
                f"{ensemble.shape}. Give the model, the prior and the sensors the same wing."
            )
        return ensemble

    def jump_matrix(self, stations: Array) -> Array:
        """The matrix from `loading` to the jump in Cp at `stations`, in chords from the nose."""
        of_flow = glauert.jump_matrix(stations, self.wing.nodes)
        of_flow *= glauert.thickness_factor(stations, self.wing.thickness)[:, None]
        of_state = np.zeros((len(stations), self.state_size))
        if field := self.error_field:
            of_state[:, layout.SEPARATION] = field.in_stall(stations)
            of_state[:, self.flow_size :][:, : len(field.names)] = field.basis(stations)
        return np.hstack([of_flow, of_state])

    def loading(self, ensemble: Ensemble, time: float) -> Array:
        """What every pressure and load is linear in: the flow's loading, and then the state."""
        ensemble = self.checked(ensemble)
        if len(ensemble) == 1:
            return _loading_of_one(self, ensemble.tobytes(), time)
        return self._loading(ensemble, time)

    def loading_jacobian(self, matrix: Array, state: Array, time: float) -> Array:
        """The derivative of `matrix` times the loading by one state."""
        _, slopes = differentiated(lambda z: self._flow_loading(z, time), state[: self.flow_size])
        jacobian = matrix[:, len(slopes) :].copy()
        jacobian[:, : self.flow_size] += matrix[:, : len(slopes)] @ slopes
        return jacobian

    def metadata(self) -> Outputs:
        return {"wing_pivot": self.wing.pivot, "wing_vortices": self.wing.vortices}

    def _loading(self, ensemble: Ensemble, time: float) -> Array:
        flow = self._flow_loading(ensemble[:, : self.flow_size].T.copy(), time)
        return np.concatenate([flow.T, ensemble], axis=1)

    def _flow_loading(self, columns: Any, time: float) -> Any:
        wing = self.wing
        if not wing.vortices:
            return np.zeros((2 * wing.nodes + 1, columns.shape[1]))
        return kernels.loading(columns, self.constants, *_poses_around(self, time))


@functools.lru_cache(maxsize=2)
def _poses_around(body: Body, time: float) -> tuple[Array, float]:
    """The poses at both ends of the step that holds `time`, and the share of it that has passed."""
    now, step = body.travelled(time), body.wing.step
    since = now - body.step_number(time) * step
    return body.motion.poses_near(now, (-since, step - since)), since / step


@functools.lru_cache(maxsize=1)
def _loading_of_one(body: Body, state: bytes, time: float) -> Array:
    """The filter and the recorders ask for the estimate's loading several times in a row."""
    return body._loading(np.frombuffer(state)[None], time)
