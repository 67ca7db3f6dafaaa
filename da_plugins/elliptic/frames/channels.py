"""The channels of a tomograph: which electrodes carry the current, and which are read."""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from da_core import Array, InputError, fields
from da_plugins.elliptic.fem.system import Indices

MOST_ELECTRODES, _MOST_CHANNELS = 128, 2100


def adjacent(rows: int, electrodes: int = 16, rotated: bool = False) -> Indices:
    """The channels a, b, m, n, counted from 1, of adjacent drives that are read at adjacent pairs.

    Args:
        rows: Says which there are. For 16 electrodes, 256 is all, 208 leaves out the pairs that
            touch their drive, and 104 also those that come before it.
        electrodes: The number in the ring.
        rotated: Each drive's pairs start at that drive, and not at electrode 1.
    """
    drive, pair = np.divmod(np.arange(electrodes**2), electrodes)
    pair = (pair + drive * rotated) % electrodes
    kept = ((pair - drive + 1) % electrodes > 2) | (rows == electrodes**2)
    if rows < kept.sum():
        kept &= pair > drive
    return np.asarray(np.column_stack([drive, drive + 1, pair, pair + 1])[kept] % electrodes + 1)


def _quadrupoles(value: ArrayLike | None) -> Indices:
    given = fields.array(adjacent(208) if value is None else value, "quadrupoles", "channels", 4)
    if len(given) > _MOST_CHANNELS:
        raise InputError(f"there are {len(given):,} channels. Keep at most {_MOST_CHANNELS:,}.")
    for a, b, m, n in given:
        name = f"{a:g}-{b:g}-{m:g}-{n:g}"
        for number in (a, b, m, n):
            if number % 1 or not 1 <= number <= MOST_ELECTRODES:
                raise InputError(
                    f"the channel {name} names the electrode {number:g}. Count the electrodes "
                    f"from 1, up to at most {MOST_ELECTRODES}."
                )
        if a == b or m == n:
            raise InputError(
                f"the channel {name} has one electrode at both ends of a pair. The current flows "
                "from a to b, and the voltage is read between m and n: a-b-m-n."
            )
    return given.astype(np.intp)


@attrs.frozen(eq=False)
class Channels:
    """The four electrodes of each channel of a tomograph.

    Args:
        quadrupoles: A row a, b, m, n for each: current flows from a to b, and the voltage is read
            between m and n. They count from 1. By default, the 208 adjacent ones of 16 electrodes.
        reference: The size of each channel's reading in the reference frame, NaN where missing.
        limits: The lowest and the highest `ln |reading / reference|` of channels that saturate, and
            infinite for others: (2, channels).
        offsets: What each reads for the reference body. It is not 0 where a channel's wild frames
            have shifted the mean that serves as its reference.
    """

    quadrupoles: Array = attrs.field(default=None, converter=_quadrupoles)
    reference: Array | None = None
    limits: Array | None = None
    offsets: float | Array = 0.0

    def __attrs_post_init__(self) -> None:
        if self.reference is not None and np.shape(self.reference) != (len(self.names),):
            raise InputError(
                f"the reference has {np.size(self.reference)} readings, but there are "
                f"{len(self.names)} channels. Give one for each."
            )
        if self.limits is not None and np.shape(self.limits) != (2, len(self.names)):
            raise InputError(
                f"limits must have the shape (2, {len(self.names)}), not {np.shape(self.limits)}."
            )

    @cached_property
    def names(self) -> list[str]:
        return ["-".join(map(str, row)) for row in self.quadrupoles]

    @property
    def saturated(self) -> list[str]:
        """The names of those with a limit."""
        if self.limits is None:
            return []
        return [self.names[i] for i in np.flatnonzero(np.isfinite(self.limits).any(axis=0))]

    @property
    def indices(self) -> Indices:
        """The electrodes, counted from 0."""
        return self.quadrupoles.astype(np.intp) - 1

    @property
    def is_driven(self) -> NDArray[np.bool_]:
        """Which channels are read at an electrode that carries the current."""
        electrodes = self.indices
        return np.asarray((electrodes[:, :2, None] == electrodes[:, None, 2:]).any(axis=(1, 2)))

    def check_within(self, electrodes: int) -> None:
        """Refuse a channel that names an electrode beyond this many."""
        for row in np.flatnonzero(self.indices.max(axis=1) >= electrodes)[:1]:
            raise InputError(
                f"the channel {self.names[row]} names the electrode {self.indices[row].max() + 1}, "
                f"but the body has {electrodes}. Correct its name, or set mesh.electrodes."
            )

    def ring_size(self) -> int:
        """The number of electrodes, as far as the channels show it."""
        uses = np.bincount(self.indices.ravel())
        count = int(np.flatnonzero(uses > np.median(uses[uses > 0]) / 4)[-1]) + 1
        self.check_within(count)
        steps = np.abs(np.diff(self.indices.reshape(-1, 2)))
        if (steps == 1).all() and uses[0]:
            raise InputError(
                f"no channel pairs the last electrode, {count}, with the first, so the ring may "
                "have more that were not read. Set mesh.electrodes to their number."
            )
        return count
