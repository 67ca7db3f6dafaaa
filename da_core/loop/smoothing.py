"""Smoothing: the links of the latest cycles, and what they make of earlier analyses."""

import itertools
import warnings
from collections import deque
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from da_core.arrays import Array, brief
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.interfaces.link import Link
from da_core.loop import members
from da_core.loop.advance import State
from da_core.loop.plain import Plain, given
from da_core.memory import check_memory

Lag: TypeAlias = int | Literal["all"]

_OVERHEAD = 1200  # The bytes that Python adds to each cycle's arrays.
_FEW = (
    "smooth: {} members cannot span {:,} components. If the model has process noise, the smoothed "
    "spread is then too small, and a long lag can raise the error. Keep the lag short, add "
    "members, or use lowrank.hybrid."
)


def checked_lag(value: Any) -> Lag | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return None if value is None else "all"
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    raise InputError(
        f'smooth must be "all", or the number of later readings to use, not {brief(value)}.'
    )


class Entry(NamedTuple):
    """An analysis's mean above its spread, and its link to the next cycle."""

    moments: Array
    link: Link

    def packed(self) -> Array:
        sizes = [*self.link.gain.shape, self.moments.shape[1]]
        parts = self.moments, *attrs.astuple(self.link, recurse=False)
        return np.concatenate([sizes, *(part.ravel() for part in parts)])

    @classmethod
    def unpacked(cls, numbers: Array) -> "Entry":
        r, p, n = map(int, numbers[:3])
        moments, root, shift, gain, loss = np.split(
            numbers[3:], np.cumsum([2 * n, p * n, p, r * p])
        )
        link = Link(root.reshape(p, n), shift, gain.reshape(r, p), loss.reshape(p, p))
        return cls(moments.reshape(2, n), link)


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
        belief = state.scheme.begin(state.belief.members.copy(), np.random.default_rng(0))
        link = _checked(state.scheme.smoothing_link(belief, belief, {}), state)
        rank, size = link.root.shape
        if isinstance(state.scheme, Plain) and (count := len(belief.members)) <= size and self.lag:
            warnings.warn(_FEW.format(count, size), EllidaWarning, stacklevel=2)
        each = 8 * (rank * size + 2 * rank**2 + 2 * size) + _OVERHEAD
        shorter = "Give smooth a shorter lag"
        if self.lag != "all":
            what = f"smooth = {self.lag:,} and a state of {size:,} components"
            remedy = f'{shorter}, or "all" if the run has fewer cycles than that.'
            check_memory(self.lag * (each + 16 * rank**2), what, remedy)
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
        link = _checked(before.scheme.smoothing_link(before.belief, after.belief, notes), before)
        notes.clear()
        if self.entries and len(self.entries[-1].link.gain) != len(link.shift):
            raise _misfit(before, "a root that does not go with the gain of the link before")
        return link

    def add(self, watched: State, after: State) -> Array | None:
        """Take in a cycle. Return the smoothed moments of the one a whole lag before it, if any."""
        link = self._link(watched, after)
        before, self.last = self.last, members.moments(after.belief)[0]
        if before is None or link is None:
            return None if self.lag else self.last
        self.entries.append(Entry(before, link))
        if self.lag == "all":
            return None
        self._newer = link if self._newer is None else _joined(self._newer, link)
        if len(self.entries) < self.lag:
            return None
        if not self._older:
            self._split(len(self.entries))
        whole = self._older.pop()
        whole = whole if self._newer is None else _joined(whole, self._newer)
        return _smoothed(self.entries.popleft().moments, whole.root, whole.shift, whole.loss)

    def rest(self) -> Array:
        """The cycles that `add` has not given back, by all readings so far: (rows, 2, state)."""
        if self.last is None or not self.lag:
            return np.empty((0, 2, 0))
        rows = np.empty((len(self.entries) + 1, *self.last.shape))
        rows[-1], whole = self.last, None
        for row, (moments, link) in zip(rows[-2::-1], reversed(self.entries), strict=False):
            whole = link if whole is None else _joined(link, whole, final=True)
            row[:] = _smoothed(moments, whole.root, whole.shift, whole.loss)
        return rows

    def clear(self) -> None:
        self.entries.clear()
        self.last, self._older, self._newer = None, [], None

    def position(self) -> int:
        """With the entries, all that `restore` needs."""
        return len(self._older)

    def restore(self, position: int, entries: Iterable[Entry], state: State) -> None:
        """The products are taken in the same order again, so no digit changes."""
        self.entries, self.last = deque(entries), members.moments(state.belief)[0]
        if self.lag != "all":
            self._split(position)

    def _split(self, older: int) -> None:
        links = [entry.link for entry in self.entries]
        backward = reversed(links[:older])
        self._older = list(itertools.accumulate(backward, lambda rest, x: _joined(x, rest)))
        self._newer = None
        for link in links[older:]:
            self._newer = link if self._newer is None else _joined(self._newer, link)


def _joined(first: Link, second: Link, final: bool = False) -> Link:
    """One link across both. If nothing follows the second, its gain is not needed."""
    gain = first.gain
    shift, loss = first.shift + second.shift.dot(gain), gain.T.dot(second.loss.dot(gain))
    loss += first.loss
    return Link(first.root, shift, gain[:0] if final else second.gain.dot(gain), loss)


def _smoothed(moments: Array, root: Array, shift: Array, loss: Array) -> Array:
    variances = moments[1] ** 2 - np.einsum("ij,ij->j", loss.dot(root), root)
    return np.array([moments[0] + shift.dot(root), np.sqrt(np.maximum(variances, 0.0))])


def _checked(link: Link, state: State) -> Link:
    if not isinstance(link, Link):
        raise _misfit(state, f"{brief(link)} in place of a Link")
    parts = [np.ascontiguousarray(x, np.float64) for x in attrs.astuple(link, recurse=False)]
    shapes, rank = [part.shape for part in parts], len(parts[0])
    size, later = state.belief.members.shape[1], len(parts[2])
    if shapes != [(rank, size), (rank,), (later, rank), (rank, rank)]:
        raise _misfit(state, f"the shapes {shapes}, not (p, {size}), (p,), (r, p) and (p, p)")
    if not np.isfinite(parts[1].sum() + parts[2].sum() + parts[3].sum()):
        raise FilterError("the smoother's step is not finite. The filter has diverged.")
    return Link(*parts)


def _misfit(state: State, what: str) -> InputError:
    return InputError(f"{type(given(state.scheme)).__name__}.smoothing_link returned {what}.")
