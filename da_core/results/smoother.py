"""Smoothing: the links of the latest cycles, and what they make of earlier analyses."""

import itertools
import warnings
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core.algebra.links import regression_link
from da_core.algebra.smoothing import closed, joined, smoothed
from da_core.arguments import Lag
from da_core.arrays import Array, brief
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.link import Link
from da_core.interfaces.scheme import BeliefScheme
from da_core.loop.advance import State
from da_core.memory import check_memory

_OVERHEAD = 1200  # The bytes that Python adds to each cycle's arrays.
_FEW = (
    "smooth: {} members cannot span {:,} components. If the model has process noise, the smoothed "
    "spread is then too small, and a long lag can raise the error. Keep the lag short, add "
    "members, or use lowrank.hybrid."
)


class Entry(NamedTuple):
    """An analysis's mean above its spread, and its link to the next cycle."""

    moments: Array
    link: Link

    def packed(self) -> Array:
        link, none = self.link, self.link.residual is None
        residual = link.gain[:0] if link.residual is None else link.residual
        sizes = [*link.gain.shape, self.moments.shape[1], -1 if none else len(residual)]
        parts = self.moments, link.root, link.shift, link.gain, link.loss, residual
        return np.concatenate([sizes, *(part.ravel() for part in parts)])

    @classmethod
    def unpacked(cls, numbers: Array) -> "Entry":
        r, p, n, k = map(int, numbers[:4])
        ends = np.cumsum([2 * n, p * n, p, r * p, p * p])
        moments, root, shift, gain, loss, rest = np.split(numbers[4:], ends)
        matrices = gain.reshape(r, p), loss.reshape(p, p), None if k < 0 else rest.reshape(k, p)
        return cls(moments.reshape(2, n), Link(root.reshape(p, n), shift, *matrices))


class Smoother:
    """Holds the links within the lag, and gives each analysis back when its lag is full.

    Links compose, so those of a lag are kept as two products: for each of the older entries, that
    of its link and the older ones after it, and one for all the newer entries. A cycle then costs
    the same whatever the lag is.
    """

    def __init__(self, lag: Lag) -> None:
        self.lag = lag
        self.cycles: int | None = None  # Of the whole run, if that is known.
        self.entries: deque[Entry] = deque()
        self.last: Array | None = None
        self._older: list[Link] = []  # The oldest entry's is at the end.
        self._newer: Link | None = None

    def check(self, state: State) -> None:
        """Refuse a scheme that cannot be smoothed, and a lag that does not fit in memory."""
        belief = state.belief
        link = _link_of(state, belief, {})
        rank, size = link.root.shape
        count = len(belief.members)
        if not isinstance(state.scheme, BeliefScheme) and count <= size and self.lag:
            warnings.warn(_FEW.format(count, size), EllidaWarning, stacklevel=2)
        self._check_room(rank, size)

    def _check_room(self, rank: int, size: int) -> None:
        each = 8 * (rank * size + 3 * rank**2 + 2 * size) + _OVERHEAD
        shorter = "Give smooth a shorter lag"
        if self.lag != "all":
            what = f"smooth = {self.lag:,} and a state of {size:,} components"
            remedy = f'{shorter}, or "all" if the run has fewer cycles than that.'
            check_memory(self.lag * (each + 24 * rank**2), what, remedy)
        elif self.cycles is not None:
            what = f'smooth = "all", {self.cycles:,} cycles and a state of {size:,} components'
            check_memory(self.cycles * (each + 32 * size), what, f"{shorter}, such as 20.")

    def watched(self, state: State) -> State:
        """The state, with room for the notes of its next cycle."""
        if self.last is None or not self.lag:
            return state
        return state._replace(belief=attrs.evolve(state.belief, notes={}))

    def _link(self, before: State, after: State) -> Link | None:
        if (notes := before.belief.notes) is None:
            return None
        link = _link_of(before, after.belief, notes)
        notes.clear()
        if not self.entries:  # A scheme may learn its rank only from the first readings.
            self._check_room(len(link.gain), link.root.shape[1])
        if self.entries and len(self.entries[-1].link.gain) != len(link.shift):
            raise _misfit(before, "a root that does not go with the gain of the link before")
        return link

    def add(self, watched: State, after: State) -> Array | None:
        """Take in a cycle. Return the smoothed moments of the one a whole lag before it, if any."""
        link = self._link(watched, after)
        before, self.last = self.last, after.belief.moments()[0]
        if before is None or link is None:
            return None if self.lag else self.last
        self.entries.append(Entry(before, link))
        if self.lag == "all":
            return None
        self._newer = link if self._newer is None else joined(self._newer, link)
        if len(self.entries) < self.lag:
            return None
        if not self._older:
            self._split(len(self.entries))
        whole = self._older.pop()
        whole = whole if self._newer is None else joined(whole, self._newer)
        return smoothed(self.entries.popleft().moments, whole)

    def rest(self) -> Array:
        """The cycles that `add` has not given back, by all readings so far: (rows, 2, state)."""
        if self.last is None or not self.lag:
            return np.empty((0, 2, 0))
        rows = np.empty((len(self.entries) + 1, *self.last.shape))
        rows[-1], whole = self.last, None
        for row, (moments, link) in zip(rows[-2::-1], reversed(self.entries), strict=False):
            whole = closed(link) if whole is None else joined(link, whole)
            row[:] = smoothed(moments, whole)
        return rows

    def clear(self) -> None:
        self.entries.clear()
        self.last, self._older, self._newer = None, [], None

    def position(self) -> int:
        """With the entries, all that `restore` needs."""
        return len(self._older)

    def restore(self, position: int, entries: Iterable[Entry], state: State) -> None:
        """The products are taken in the same order again, so no digit changes."""
        self.entries, self.last = deque(entries), state.belief.moments()[0]
        if self.lag != "all":
            self._split(position)

    def _split(self, older: int) -> None:
        links = [entry.link for entry in self.entries]
        backward = reversed(links[:older])
        self._older = list(itertools.accumulate(backward, lambda rest, x: joined(x, rest)))
        self._newer = None
        for link in links[older:]:
            self._newer = link if self._newer is None else joined(self._newer, link)


def _link_of(state: State, after: Belief, notes: dict[str, Any]) -> Link:
    """The scheme's link from a state to the next belief, checked."""
    link = state.scheme.smoothing_link(state.belief, after, notes)
    link = regression_link(state.belief, after, notes) if link is None else link
    if not isinstance(link, Link):
        raise _misfit(state, f"{brief(link)} in place of a Link")
    given = [x for x in attrs.astuple(link, recurse=False) if x is not None]
    parts = [np.ascontiguousarray(x, np.float64) for x in given]
    shapes, rank = [part.shape for part in parts], len(parts[0])
    size, later = state.belief.members.shape[1], len(parts[2])
    wanted = [(rank, size), (rank,), (later, rank), (rank, rank), (len(parts[-1]), rank)]
    if shapes != wanted[: len(parts)]:
        raise _misfit(state, f"the shapes {shapes}, not (p, {size}), (p,), (r, p) and (p, p)")
    if not np.isfinite(sum(part.sum() for part in parts[1:])):
        raise FilterError("the smoother's step is not finite. The filter has diverged.")
    return Link(*parts)


def _misfit(state: State, what: str) -> InputError:
    return InputError(f"{type(state.scheme).__name__}.smoothing_link returned {what}.")
