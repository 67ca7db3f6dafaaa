"""The part of the pressure jump that the vortices do not explain."""

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from da_core import Array, fields

# Every default and constant here was tuned on three runs of a NACA 0012, which docs/wing.md names.
# Lengths are in chords, and memories are correlation times in chords travelled.
_LASTING_MEMORY = 40.0
_LASTING_LIFT = 0.55  # The lift's share of `lasting_std`.
_NOSE_MEMORY = 2.0
_NOSE_LENGTH = 0.014
_NOSE_STD = 2.0
_WAVES = 4
_LOOP = 1.25  # The waves' period. Above 1, so that the tail does not feed the nose.
_EDDY_PACE = 0.7  # The waves are uniform in x to this power, so eddies grow and gather speed.
_EDDY_LENGTH = 0.15  # The correlation length of a Matérn field of smoothness 3/2.
_EDDY_MEAN = 0.1  # The weight of its uniform part.
_EDDY_DIFFUSIVITY = 0.004
_EDDY_MEMORY = 9.0
_EDDY_FEED = 1.0  # The rate at which suction that the nose loses becomes load along the chord.
_EDDY_NOSE = 0.01  # The length over which they rise from nothing at the nose.
_EDDY_TAIL = 0.07  # The power of 1 − x with which they fall at the tail.
_SHEDDING_MEMORY = 15.0
_TAIL_MEMORY = 0.1
_TAIL_LENGTH = 0.066
_ROLL_FEED = 1.5  # The rate at which a peak at the tail rolls forward over the wing.
_ROLL_MEMORY = 0.28
_ROLL_PLACE = 0.15  # From the tail.
_ROLL_LENGTH = 0.1
_CALM = 0.065  # What is left of the eddies with no incidence.
_STALLED = (-0.2, 1.35, -2.0, 0.5)  # The mean error in stall: lift, middle, nose and front.

_NAMES = (
    *("level", "lift", "middle", "skew", "tip", "nose", "tail", "roll", "suction", "eddy"),
    *("shedding_cos", "shedding_sin"),
    *(f"eddy_{part}{k}" for k in range(1, _WAVES + 1) for part in ("cos", "sin")),
)
_TAIL, _ROLL, _SUCTION, _EDDY = range(6, 10)
_PAIRS = 10  # From here on, two components at a time turn as one.
_SIZE = fields.number(at_least=0)


@attrs.frozen(kw_only=True)
class WingError:
    """A random field that is added to the jump in Cp, and is estimated with the rest of the state.

    It stands for camber, viscosity and turbulence. All but its lasting part and the taps' offsets
    grow with the incidence. Sizes are standard deviations in Cp, at about 30°.

    Args:
        lasting_std: Smooth shapes that change slowly, as camber and the boundary layer do.
        suction_std: The suction at the nose. What it loses moves down the chord as load.
        eddy_std: Eddies that travel to the tail and spread out.
        eddy_speed: Their mean speed, as a share of the freestream's.
        shedding_std: The oscillation of the whole load in deep stall.
        shedding_period: Its period, in chords travelled.
        tail_std: Brief peaks over the last tenth of the chord, as a vortex rolls up there.
        tap_std: Each sensor's offset. What all of them share counts as load.
        tap_memory: The offsets' correlation time, in chords travelled. They also stand for the
            model's own error at each tap, which comes back in every period of a motion. A constant
            offset would take each return for new evidence, and pull the force away with it.
    """

    lasting_std: float = attrs.field(default=0.05, validator=_SIZE)
    suction_std: float = attrs.field(default=0.18, validator=_SIZE)
    eddy_std: float = attrs.field(default=0.5, validator=_SIZE)
    eddy_speed: float = attrs.field(default=0.27, validator=fields.number())
    shedding_std: float = attrs.field(default=0.22, validator=_SIZE)
    shedding_period: float = attrs.field(default=4.6, validator=fields.number(above=0))
    tail_std: float = attrs.field(default=1.6, validator=_SIZE)
    tap_std: float = attrs.field(default=0.13, validator=_SIZE)
    tap_memory: float = attrs.field(default=_LASTING_MEMORY, validator=fields.number(above=0))


@attrs.frozen(eq=False)
class ErrorField:
    """The components of a `WingError`: their shapes along the chord, and their linear law."""

    sizes: WingError

    names = tuple(f"error_{name}" for name in _NAMES)

    def basis(self, x: Array) -> Array:
        """The jump at the stations `x` from a unit of each component: (stations, components)."""
        lift, middle, tail, nose = _shapes(x)
        envelope = x / (x + _EDDY_NOSE) * (1 - x) ** _EDDY_TAIL
        waves = [
            envelope * part(k * x**_EDDY_PACE) for k in _wavenumbers() for part in (np.cos, np.sin)
        ]
        shedding = 2 * x**0.25 * (1 - x) ** 0.3
        roll = np.exp(-(((1 - x - _ROLL_PLACE) / _ROLL_LENGTH) ** 2))
        lasting = envelope, lift, middle, middle * (1 - 2 * x)
        return np.column_stack(
            [*lasting, _tip(x), nose, tail, roll, lift, envelope, shedding, 0 * x, *waves]
        )

    def in_stall(self, x: Array) -> Array:
        """The error's mean at `x` when the flow has fully separated."""
        lift, middle, _, nose = _shapes(x)
        mean: Array = np.dot(_STALLED, [lift, middle, nose, np.exp(-x / 0.15)])
        return mean

    def std(self, incidence: float) -> Array:
        """The standard deviation that each component's own noise sustains at this incidence."""
        stall = min(4 * math.sin(incidence) ** 2, 2.0)
        levels = np.array([1.0, 0.25 + min(stall, 0.75), _CALM + stall, 0.04 + stall**2 / 2])
        sizes, growth, _ = self._law
        return np.asarray(sizes * levels[growth])

    def first_std(self) -> Array:
        """The standard deviations at the start of a run, when the wing's past is not known."""
        std = self.std(math.radians(15))
        std[_PAIRS : _PAIRS + 2] = self.sizes.shedding_std / 2
        std[_ROLL] = self.sizes.tail_std / 10
        return std

    def transition(self, distance: float, incidence: float) -> tuple[Array, Array]:
        """The matrix that moves the components on by `distance` chords, and the noise's factor."""
        matrix, factor = self._step(round(distance, 12))
        return matrix, factor * self.std(incidence)

    @functools.lru_cache(maxsize=8)  # noqa: B019 - it keeps only eight small fields alive.
    def _step(self, distance: float) -> tuple[Array, Array]:
        rates = self._law[2]
        generator, feeds = np.diag(rates.real), np.zeros((len(rates), len(rates)))
        cosines = np.arange(_PAIRS, len(rates), 2)
        generator[cosines + 1, cosines] = rates.imag[cosines]
        generator[cosines, cosines + 1] = -rates.imag[cosines]
        feeds[_EDDY, _SUCTION], feeds[_ROLL, _TAIL] = -_EDDY_FEED, _ROLL_FEED
        # Noise has had half the distance, or half its memory, to feed another component.
        spread = np.eye(len(rates)) + feeds * distance / (2 - 2 * rates.real * distance)
        renewed = np.sqrt(-np.expm1(2 * rates.real * distance))
        return expm((generator + feeds) * distance), spread * renewed

    @functools.cached_property
    def _law(self) -> tuple[Array, NDArray[np.intp], NDArray[np.complex128]]:
        """Each component's size, which of the levels in `std` scales it, and its complex rate."""
        sizes, k = self.sizes, _wavenumbers()
        power = 2 / (1 + (k * _EDDY_LENGTH) ** 2) ** 2
        eddies = sizes.eddy_std * np.sqrt(np.r_[_EDDY_MEAN, power] / (_EDDY_MEAN + power.sum()))
        waves = -1 / _EDDY_MEMORY - _EDDY_DIFFUSIVITY * k**2 + 1j * sizes.eddy_speed * k
        shedding = -1 / _SHEDDING_MEMORY + 2j * math.pi / sizes.shedding_period
        rows = [
            (sizes.lasting_std, 0, -1 / _LASTING_MEMORY),
            (_LASTING_LIFT * sizes.lasting_std, 0, -1 / _LASTING_MEMORY),
            *2 * [(sizes.lasting_std, 0, -1 / _LASTING_MEMORY)],
            (_NOSE_STD / 3, 1, -1 / _NOSE_MEMORY),
            (_NOSE_STD, 1, -1 / _NOSE_MEMORY),
            (sizes.tail_std, 2, -1 / _TAIL_MEMORY),
            (0.05 * sizes.tail_std, 2, -1 / _ROLL_MEMORY),
            (sizes.suction_std, 1, -1 / _EDDY_MEMORY),
            (eddies[0], 2, -1 / _EDDY_MEMORY),
            *2 * [(sizes.shedding_std, 3, shedding)],
            *((eddies[n + 1], 2, waves[n]) for n in range(_WAVES) for _ in range(2)),
        ]
        size, growth, rate = map(np.array, zip(*rows, strict=True))
        return size, growth, rate


def _shapes(x: Array) -> tuple[Array, Array, Array, Array]:
    """Jumps with the form of a lifting plate's, and with a peak at the middle, tail and nose."""
    root = np.sqrt(x * (1 - x))
    tail = np.exp((x - 1) / _TAIL_LENGTH) * (1 - x) ** 0.25
    return root / (x + 0.008), 2 * root, tail, np.exp(-x / _NOSE_LENGTH) - _tip(x)


def _tip(x: Array) -> Array:
    return np.exp(-x / 0.001)


def _wavenumbers() -> Array:
    return 2 * np.pi / _LOOP * np.arange(1.0, _WAVES + 1)
