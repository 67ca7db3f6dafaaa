"""Blocks of consecutive cycles, and how blocks of different shapes fit into one table."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError

_SEQUENCES, _ALL_TEXT = (tuple, list), itertools.repeat(str)

CORE_NAMES = frozenset(
    {
        *("time", "state", "sensor", "member", "rank_bin", "state_units", "sensor_units"),
        *("ensemble", "mean", "spread", "rms_spread", "observed", "predicted", "innovation"),
        *("innovation_ratio", "lost_track", "replaced", "withheld", "rejected", "missing_count"),
        *("truth", "truth_rank", "error", "crps", "coverage", "rank_histogram", "rejected_count"),
        *("cycles", "rmse", "mean_spread", "spread_to_error", "mean_coverage", "mean_crps"),
        *("mean_innovation_ratio", "lost_fraction", "replaced_total", "rejected_total"),
        *("residual_rmse", "withheld_rmse"),
    }
)
"""The dimensions and variables that the core may put in a result. No component may use them."""


class Variable(NamedTuple):
    """An array with the names of its dimensions."""

    dims: tuple[str, ...]
    values: NDArray[Any]


Block: TypeAlias = dict[str, Variable]
"""Variables whose first dimension is `time`. One of them is `time` itself."""


def variable(name: str, output: Any) -> Variable:
    """A copy of a component's output: a number, an array, or a pair (dimension names, array)."""
    dims: tuple[str, ...] | None = None
    if isinstance(output, tuple) and len(output) == 2:
        names = (output[0],) if isinstance(output[0], str) else output[0]
        if isinstance(names, _SEQUENCES) and all(map(isinstance, names, _ALL_TEXT)):
            dims, output = tuple(names), output[1]
    try:
        values = np.array(output)
    except ValueError:
        values = np.array(None)
    if not isinstance(name, str) or not name or "/" in name:
        raise InputError(f"an output cannot be named {name!r}. Use a word with no slash.")
    if values.dtype.kind not in "biufU":
        raise InputError(f'the output "{name}" must be a real number or an array of them.')
    if dims is None:
        dims = tuple(f"{name}_dim_{axis}" for axis in range(values.ndim))
    if len(dims) != values.ndim:
        raise InputError(
            f'the output "{name}" has the shape {values.shape}, but names the dimensions {dims}.'
        )
    return Variable(dims, values)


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
        return column.dtype if column.cells == np.prod(self.shape(name)) else paddable(column.dtype)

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
