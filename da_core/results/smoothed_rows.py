"""Putting smoothed rows, which are recorded a lag late, beside the cycles that they are about."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from da_core.arrays import Array
from da_core.results.blocks import Block

LATE = "late/smoothed"
LATE_DIMS = ("late/moment", "late/state")

Blocks = Callable[[], Iterable[Block]]


def on_time(block: Block) -> Block:
    """A block without its late rows."""
    return {name: values for name, values in block.items() if name != LATE}


def with_smoothed(
    blocks: Blocks, rest: Array, outputs: Callable[[Array, Array, Block], Block]
) -> Iterator[Block]:
    """The blocks, with the `outputs` of their own cycles' smoothed means and spreads.

    `rest` holds the rows of the last cycles, and as many first cycles have no late row.
    """
    stream, waiting = _rows(blocks(), rest), rest[:0]
    for block in blocks():
        if not (count := len(block["time"].values)):
            yield on_time(block)
            continue
        parts, found = [waiting] * bool(len(waiting)), len(waiting)
        while found < count:
            parts.append(next(stream))
            found += len(parts[-1])
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        rows, waiting = joined[:count], joined[count:]
        smoothed = outputs(rows[:, 0].copy(), rows[:, 1].copy(), block)
        yield on_time(block) | smoothed


def _rows(blocks: Iterable[Block], rest: Array) -> Iterator[Array]:
    early = len(rest)
    for block in blocks:
        if early < (count := len(block["time"].values)):
            yield block[LATE].values[early:]
        early = max(early - count, 0)
    yield rest
