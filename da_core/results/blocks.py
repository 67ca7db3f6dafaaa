"""Blocks of consecutive cycles, and how blocks of different shapes fit into one table."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.interfaces.variables import Variable

Block: TypeAlias = dict[str, Variable]
"""Variables whose first dimension is `time`. One of them is `time` itself."""


def blank(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array that says "nothing here": NaN, or `False` for flags."""
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype=dtype)


def paddable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A type that holds `dtype`'s values and a blank."""
    return dtype if dtype.kind in "bf" else np.dtype(np.float64)


@attrs.define
class _Column:
    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    cells: int = 0


class JoinedShape:
    """The shape that a series of blocks takes when joined. Of their values it holds only the times.

    Every dimension but time is as long as its longest use, and shorter uses are padded.
    """

    def __init__(self, blocks: Iterable[Block], sensors: int) -> None:
        self.sizes = {"time": 0, "sensor": sensors}
        self._columns: dict[str, _Column] = {}
        self._times: list[NDArray[Any]] = []
        for block in blocks:
            self._times.append(block["time"].values)
            self.sizes["time"] += len(block["time"].values)
            for name, (dims, values) in block.items():
                column = self._columns.setdefault(name, _Column(dims, values.dtype))
                if column.dims != dims:
                    raise changed_dimensions(name, column.dims, dims)
                column.dtype = np.promote_types(column.dtype, values.dtype)
                column.cells += values.size
                for dim, length in zip(dims[1:], values.shape[1:], strict=True):
                    self.sizes[dim] = max(self.sizes.get(dim, 0), length)

    @property
    def names(self) -> list[str]:
        return sorted(self._columns)

    def times(self) -> NDArray[Any]:
        return np.concatenate(self._times)

    def dims(self, name: str) -> tuple[str, ...]:
        return self._columns[name].dims

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.dims(name))

    def dtype(self, name: str) -> np.dtype[Any]:
        column = self._columns[name]
        return (
            column.dtype if column.cells == math.prod(self.shape(name)) else paddable(column.dtype)
        )

    def rows(self, block: Block, name: str) -> NDArray[Any]:
        """A block's rows of one variable, padded to the table's shape."""
        shape = (len(block["time"].values), *self.shape(name)[1:])
        if name in block and block[name].values.shape == shape:
            return block[name].values.astype(self.dtype(name), copy=False)
        padded = blank(shape, self.dtype(name))
        if name in block:
            padded[tuple(map(slice, block[name].values.shape))] = block[name].values
        return padded

    def join(self, blocks: list[Block]) -> Block:
        return {
            name: Variable(self.dims(name), np.concatenate([self.rows(b, name) for b in blocks]))
            for name in self.names
        }


def changed_dimensions(name: str, first: tuple[str, ...], later: tuple[str, ...]) -> InputError:
    return InputError(
        f'the output "{name}" changes its dimensions from {first} to {later} during the run. '
        "Keep them the same, or use two names."
    )
