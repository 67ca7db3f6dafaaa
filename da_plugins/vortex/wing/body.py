"""A wing: its size, its motion, and the vortices that stand for its wake."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from da_core import Array, Ensemble, Input, InputError, Outputs, fields
from da_plugins.vortex.wing import glauert, kernels, layout, merging
from da_plugins.vortex.wing.error import ErrorField, WingError
from da_plugins.vortex.wing.induction import differentiated, induced
from da_plugins.vortex.wing.motion import Motion, check_incidence
from da_plugins.vortex.wing.taps import Taps

# A row of equal vortices, one step apart, meets the Kutta condition as a sheet does if the first
# lies this share of a step behind the edge. It is the zero of Hurwitz's ζ(1/2, a).
_BIRTH = 0.3027
_CORE_GROWTH = 0.35  # A vortex's radius over the distance that it has travelled.
_ROUNDING = 1e-8

_POSITIVE = fields.number(above=0)


@attrs.frozen(eq=False, kw_only=True)
class Wing:
    """A thin aerofoil that pitches and plunges. Its model, prior and sensors share it.

    Args:
        incidence: The angle of attack in degrees, nose up, as a number or a function of time.
        plunge: The pivot's height, in the unit of `chord`.
        rate_span: The motion's rates are differences over this many chords travelled. It should
            be no shorter than the time between two rows of a recording.
        chord: The chord. Time is in the unit of `chord` / `speed`, so with metres and metres a
            second it is in seconds, and with the defaults it is in chords travelled.
        speed: The freestream's mean speed.
        pivot: The axis of pitch, in chords from the nose.
        thickness: The section's thickness in chords. It reshapes the jump, and 0 is a plate.
        critical_suction: The nominal limit on the leading-edge suction A₀, above which that edge
            sheds. A steady wing has A₀ = sin(incidence).
        stalled_suction: The share of that limit which is left once the flow has separated.
        stall_time: The time that the flow takes to separate or reattach, in chords travelled.
        threshold_std: The standard deviation of the limit's logarithm.
        threshold_memory: Its correlation time, in chords travelled.
        gust_std: The gusts' standard deviation along and across the stream, over `speed`.
        gust_memory: Their correlation time, in chords travelled.
        vortices: How many each edge keeps. With 0 there is no flow, and `error` stands alone.
        wake_length: In chords. A vortex older than about this is no longer felt.
        blob_radius: The largest radius of a vortex, in chords.
        step: The time step, in chords travelled.
        nodes: The number of points on the chord.
        error: The model's own error, or `None` to trust the vortices.
        taps: Where the pressure is measured.
    """

    incidence: float | Input = attrs.field(validator=fields.instance(Input, float, int))
    plunge: float | Input = attrs.field(default=0.0, validator=fields.instance(Input, float, int))
    rate_span: float = attrs.field(default=0.4, validator=_POSITIVE)
    chord: float = attrs.field(default=1.0, validator=_POSITIVE)
    speed: float = attrs.field(default=1.0, validator=_POSITIVE)
    pivot: float = attrs.field(default=0.25, validator=fields.number())
    thickness: float = attrs.field(default=0.0, validator=fields.number(at_least=0, at_most=0.4))
    critical_suction: float = attrs.field(default=0.3, validator=_POSITIVE)
    stalled_suction: float = attrs.field(default=1.0, validator=fields.number(above=0, at_most=1))
    stall_time: float = attrs.field(default=2.0, validator=_POSITIVE)
    threshold_std: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    threshold_memory: float = attrs.field(default=10.0, validator=_POSITIVE)
    gust_std: tuple[float, float] = attrs.field(
        default=(0.0, 0.0), validator=attrs.validators.deep_iterable(fields.number(at_least=0))
    )
    gust_memory: float = attrs.field(default=3.0, validator=_POSITIVE)
    vortices: int = attrs.field(default=6, validator=fields.count())
    wake_length: float = attrs.field(default=6.0, validator=_POSITIVE)
    blob_radius: float = attrs.field(default=0.5, validator=_POSITIVE)
    step: float = attrs.field(default=0.125, validator=fields.number(above=0, at_most=0.5))
    nodes: int = attrs.field(default=10, validator=fields.count(at_least=4))
    error: WingError | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.instance(WingError))
    )
    taps: Taps | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.instance(Taps))
    )

    def __attrs_post_init__(self) -> None:
        if not (self.vortices or self.error):
            raise InputError("a wing with no vortices and no error term has no load. Give it one.")
        if self.motion.incidence.hold or self.motion.plunge.hold:
            raise InputError("a wing cannot jump, so its incidence and plunge need hold = false.")
        check_incidence(self.motion.incidence, self.chord / self.speed)

    @property
    def flow_size(self) -> int:
        """The number of state components before the error term's."""
        return layout.VORTICES + 6 * self.vortices

    @property
    def offset_count(self) -> int:
        """The number of the taps' offsets, which end the state."""
        return len(self.taps.stations) if self.taps and self.error and self.error.tap_std else 0

    @functools.cached_property
    def error_field(self) -> ErrorField | None:
        return ErrorField(self.error) if self.error else None

    @functools.cached_property
    def state_size(self) -> int:
        return len(self.state_names)

    @functools.cached_property
    def state_names(self) -> tuple[str, ...]:
        vortices = (
            f"{edge}{slot}_{part}"
            for edge in layout.EDGES
            for slot in range(self.vortices)
            for part in ("x", "y", "circulation")
        )
        stations = self.taps.stations[: self.offset_count] if self.taps else ()
        offsets = (f"offset_{station.name}" for station in stations)
        return (*layout.NAMES, *vortices, *(ErrorField.names if self.error else ()), *offsets)

    @functools.cached_property
    def ages(self) -> Array:
        """About how many chords each slot's vortex has travelled."""
        return self.step * merging.schedule(self.vortices, self.wake_length / self.step)[1]

    @functools.cached_property
    def constants(self) -> layout.Constants:
        """The wing as the kernels see it."""
        step = float(self.step)
        nodes = glauert.along_chord(glauert.node_angles(self.nodes)) - self.pivot
        births = np.array([1 + _BIRTH * step, -_BIRTH * step]) - self.pivot
        radii = np.minimum(_CORE_GROWTH * np.r_[_BIRTH * step, self.ages], self.blob_radius)
        # A vortex from the leading edge passes close over the nodes, and must not fall between.
        passing = np.maximum(radii, min(step, self.blob_radius))
        cores = np.concatenate([radii, passing]) ** 2
        sheet, unit = np.zeros((3, self.nodes, 2)), np.zeros((3, 2, 2))
        sheet[0], unit[0], unit[2] = nodes[:, None], births[:, None], np.eye(2)
        crossing = induced(sheet, unit, 0 * nodes, cores[[0, self.vortices + 1]])[1].T.copy()
        bound = glauert.bound_strengths(self.nodes)
        totals = bound.sum(axis=0)
        return layout.Constants(
            *(step, nodes, bound, totals),
            *(births, crossing, 1 + crossing @ totals, crossing.mean(axis=1)),
            cores,
            merging.schedule(self.vortices, self.wake_length / step)[0],
            self.drivers(step),
            float(self.critical_suction),
            -math.log(self.stalled_suction),
            -math.expm1(-step / self.stall_time),
        )

    def drivers(self, distance: float) -> Array:
        """The transition of the gusts and the threshold over `distance` chords.

        A gust is a critically damped oscillator under white noise, so it has a rate of change.
        """
        r = distance / self.gust_memory
        matrix = np.zeros((layout.DRIVERS, layout.DRIVERS))
        matrix[:2, :2] = matrix[2:4, 2:4] = math.exp(-r) * np.array([[1 + r, r], [-r, 1 - r]])
        matrix[4, 4] = math.exp(-distance / self.threshold_memory)
        return matrix

    @functools.cached_property
    def driver_std(self) -> Array:
        """The standard deviations that the gusts and the threshold settle to."""
        return np.append(np.repeat(self.gust_std, 2), self.threshold_std).astype(np.float64)

    @functools.cached_property
    def motion(self) -> Motion:
        inputs = Input.of(self.incidence), Input.of(self.plunge)
        return Motion(*inputs, self.rate_span, self.chord, self.chord / self.speed)

    def travelled(self, time: float) -> float:
        """A time in chords travelled."""
        return float(time) * self.speed / self.chord

    def step_number(self, time: float) -> int:
        """The last step that ends by `time`. Steps count from time 0, whatever is observed."""
        return math.floor(self.travelled(time) / self.step + _ROUNDING)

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
        of_flow = glauert.jump_matrix(stations, self.nodes)
        of_flow *= glauert.thickness_factor(stations, self.thickness)[:, None]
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
        return {"wing_pivot": self.pivot, "wing_vortices": self.vortices}

    def _loading(self, ensemble: Ensemble, time: float) -> Array:
        flow = self._flow_loading(ensemble[:, : self.flow_size].T.copy(), time)
        return np.concatenate([flow.T, ensemble], axis=1)

    def _flow_loading(self, columns: Any, time: float) -> Any:
        if not self.vortices:
            return np.zeros((2 * self.nodes + 1, columns.shape[1]))
        now = self.travelled(time)
        since = now - self.step_number(time) * self.step
        poses = self.motion.poses_near(now, (-since, self.step - since))
        return kernels.loading(columns, self.constants, poses, since / self.step)


@functools.lru_cache(maxsize=1)
def _loading_of_one(wing: Wing, state: bytes, time: float) -> Array:
    """The filter and the recorders ask for the estimate's loading several times in a row."""
    return wing._loading(np.frombuffer(state)[None], time)
