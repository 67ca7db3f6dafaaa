"""Which currents an impedance tomograph drives, and which voltages it reads."""

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from da_core import Array, InputError, fields

LEVELS = range(1, 8)
_MOST_TERMS = 10**8  # in the matrices that form the readings and calibrate them


def _challenge_injections() -> Array:
    pairs = [(source, (source + 2) % 32) for source in range(0, 32, 2)]
    pairs += [(i, sink) for sink in range(0, 32, 8) for i in range(0, 32, 2) if i != sink]
    source, sink = np.eye(32)[np.array(pairs).T]
    return np.asarray(1.47 * (source - sink).T)


def _injections(value: ArrayLike | None) -> Array:
    given = _challenge_injections() if value is None else value
    currents = fields.array(given, "injections", "electrodes", "count")
    with np.errstate(over="ignore"):
        leaks = np.abs(currents.sum(axis=0)) > 1e-3 * np.abs(currents).max(axis=0)
    if leaks.any():
        raise InputError(
            f"the currents of injection {leaks.argmax() + 1} do not add up to 0. Give a column for "
            "each injection, with the current that enters at each electrode."
        )
    return currents


def _channels(value: ArrayLike | None, protocol: "Protocol") -> Array:
    count = len(protocol.injections)
    neighbours = np.eye(count, count - 1) - np.eye(count, count - 1, -1)
    return fields.array(neighbours if value is None else value, "channels", count, "count")


def _reference(value: ArrayLike | None, protocol: "Protocol") -> Array | None:
    if value is None:
        return None
    missing = np.asarray(value) != np.asarray(value)
    known = fields.array(np.where(missing, 0, value), "reference", protocol.size)
    return np.where(missing, np.nan, known)


@attrs.frozen(eq=False)
class Protocol:
    """The injections of an impedance tomograph, and the channels that are read for each.

    Args:
        injections: The current into each electrode, (electrodes, injections). By default, the 76 of
            the Kuopio Tomography Challenge 2023, on 32 electrodes.
        channels: The weights of the electrodes' voltages, (electrodes, channels). By default each
            electrode is read against the next.
        reference: The readings of the tank with water alone, NaN where missing. The operator is
            calibrated on them.
    """

    injections: Array = attrs.field(default=None, converter=_injections)
    channels: Array = attrs.field(
        default=None,
        converter=attrs.Converter(_channels, takes_self=True),  # type: ignore[misc, call-overload]
    )
    reference: Array | None = attrs.field(
        default=None,
        converter=attrs.Converter(_reference, takes_self=True),  # type: ignore[misc, call-overload]
    )

    def __attrs_post_init__(self) -> None:
        electrodes, injections = self.injections.shape
        products = np.count_nonzero(self.injections) * np.count_nonzero(self.channels)
        if max(products, self.size * (2 * electrodes + injections)) > _MOST_TERMS:
            raise InputError(
                f"{self.size:,} readings on {electrodes} electrodes would need too much memory. "
                "Keep fewer injections: at most one fewer than the electrodes are independent."
            )

    @property
    def size(self) -> int:
        """The number of readings: the first injection's channels, then the second's, and so on."""
        return int(self.injections.shape[1] * self.channels.shape[1])

    def kept(self, level: int) -> NDArray[np.bool_]:
        """Which readings a level of the challenge keeps. It drops 2 (level − 1) electrodes."""
        if level not in LEVELS:
            raise InputError(f"level must be a whole number from 1 to 7, not {level!r}.")
        gone = slice(2 * (int(level) - 1))
        touched = [pattern[gone].any(axis=0) for pattern in (self.injections, self.channels)]
        return np.asarray(~np.logical_or.outer(touched[0], touched[1]).ravel())
