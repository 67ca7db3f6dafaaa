"""A wing as its user describes it: its size, its motion, and how finely its wake is resolved."""

import functools

import attrs
from numpy.typing import ArrayLike

from da_core import Input, InputError, fields
from da_plugins.vortex.wing.body import Body
from da_plugins.vortex.wing.error import WingError
from da_plugins.vortex.wing.motion import check_incidence
from da_plugins.vortex.wing.taps import Taps

_POSITIVE = fields.number(above=0)


def _pair(value: ArrayLike) -> tuple[float, float]:
    along, across = fields.array(value, "Wing: gust_std, along and across the stream,", 2).tolist()
    return along, across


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
        vortices: How many each edge keeps, up to 1000, since every one moves every other. With 0
            there is no flow, and `error` stands alone.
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
        default=(0.0, 0.0),
        converter=_pair,
        validator=attrs.validators.deep_iterable(fields.number(at_least=0)),
    )
    gust_memory: float = attrs.field(default=3.0, validator=_POSITIVE)
    vortices: int = attrs.field(default=6, validator=[fields.count(), fields.number(at_most=1000)])
    wake_length: float = attrs.field(default=6.0, validator=_POSITIVE)
    blob_radius: float = attrs.field(default=0.5, validator=_POSITIVE)
    step: float = attrs.field(default=0.125, validator=fields.number(above=0, at_most=0.5))
    nodes: int = attrs.field(
        default=10, validator=[fields.count(at_least=4), fields.number(at_most=1000)]
    )
    error: WingError | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.instance(WingError))
    )
    taps: Taps | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.instance(Taps))
    )

    def __attrs_post_init__(self) -> None:
        if not (self.vortices or self.error):
            raise InputError("a wing with no vortices and no error term has no load. Give it one.")
        motion = self._body.motion
        if motion.incidence.hold or motion.plunge.hold:
            raise InputError("a wing cannot jump, so its incidence and plunge need hold = false.")
        check_incidence(motion.incidence, self.chord / self.speed)

    @functools.cached_property
    def _body(self) -> Body:
        return Body(self)
