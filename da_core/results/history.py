"""What the finished cycles recorded, kept as rows and packed into blocks."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Outputs
from da_core.errors import InputError
from da_core.interfaces.variables import CORE_NAMES, Variable, variable
from da_core.results.blocks import Block, blank, changed_dimensions, paddable
from da_core.results.residuals import RATIOS
from da_core.results.sensors import Layout

_ROWS_IN_A_BLOCK = 2000
_PLAIN_NUMBERS = {int, float, bool, np.int64, np.float64}


class Row(NamedTuple):
    """What every cycle records."""

    time: float
    moments: Array  # The mean, and the spread.
    readings: Array  # The observed values, and their innovations.
    predicted: Array
    residuals: Array  # Of each sensor, and then the `RATIOS`.
    rms_spread: float
    innovation_ratio: float
    lost_track: bool
    replaced: int
    log_likelihood: float
    layout: Layout


class History:
    """Takes one row a cycle, at almost no cost, and hands them over as blocks.

    Rows are kept as one flat list, and variables as plain pairs. Thousands of named tuples would
    set off full garbage collections, each of which stalls a live filter for a tenth of a second.
    """

    def __init__(self, state_size: int) -> None:
        self._state_size = state_size
        self._blocks: list[Block] = []
        self._cells: list[Any] = []
        self._outputs: dict[str, dict[int, Any]] = defaultdict(dict)

    def append(self, row: tuple[Any, ...], outputs: dict[str, Any]) -> None:
        """Add a cycle. Its `outputs` are numbers or variables that nothing else will change."""
        index = len(self._cells) // len(row)
        self._cells += row
        for name, output in outputs.items():
            self._outputs[name][index] = (*output,) if type(output) is Variable else output
        if index + 1 == _ROWS_IN_A_BLOCK:
            self.blocks()

    def blocks(self) -> list[Block]:
        """All cycles held. With none, it is one block with no rows."""
        if self._cells:
            self._blocks.append(self._packed())
            self._cells, self._outputs = [], defaultdict(dict)
        return self._blocks or [self._packed()]

    def clear(self) -> None:
        self._blocks, self._cells, self._outputs = [], [], defaultdict(dict)

    def _packed(self) -> Block:
        width = len(Row._fields)
        columns = (self._cells[field::width] for field in range(width))
        time, moments, readings, predicted, residuals, rms_spread, ratio, *rest = columns
        lost, replaced, density, layouts = rest
        states = _stack(moments, (2, self._state_size))
        sensors = _by_sensor(readings, layouts, (2,))
        block = {
            "time": Variable(("time",), np.array(time, dtype=np.float64)),
            "mean": Variable(("time", "state"), states[:, 0]),
            "spread": Variable(("time", "state"), states[:, 1]),
            "observed": Variable(("time", "sensor"), sensors[:, 0]),
            "innovation": Variable(("time", "sensor"), sensors[:, 1]),
            "predicted": Variable(("time", "sensor"), _by_sensor(predicted, layouts, ())),
            "rms_spread": Variable(("time",), np.array(rms_spread, dtype=np.float64)),
            "innovation_ratio": Variable(("time",), np.array(ratio, dtype=np.float64)),
            "lost_track": Variable(("time",), np.array(lost, dtype=np.bool_)),
            "replaced": Variable(("time",), np.array(replaced, dtype=np.int64)),
            "log_likelihood": Variable(("time",), np.array(density, dtype=np.float64)),
        }
        residual, ratios = _split(residuals, layouts)
        block["analysis_residual"] = Variable(("time", "sensor"), residual)
        block |= {name: Variable(("time",), x) for name, x in zip(RATIOS, ratios.T, strict=True)}
        for name, outputs in self._outputs.items():
            block[name] = _stacked(name, outputs, layouts)
        return block


def collect(into: dict[str, Any], outputs: Outputs, owner: object) -> None:
    """Copy a scheme's or a recorder's outputs into a cycle's."""
    for name, output in outputs.items():
        if name in CORE_NAMES or name in into:
            raise InputError(
                f'{type(owner).__name__} records "{name}", a name that is taken. Choose another.'
            )
        if type(output) not in _PLAIN_NUMBERS:
            output = variable(name, output)
            if output.values.dtype.kind == "U":
                raise InputError(f'{type(owner).__name__} records "{name}" as text. Use numbers.')
        into[name] = output


def _stack(arrays: list[Array], shape: tuple[int, ...]) -> Array:
    """`np.stack` of contiguous arrays of this shape, in a fraction of its time."""
    return np.frombuffer(bytearray().join(arrays)).reshape(len(arrays), *shape)  # type: ignore[arg-type]


def _are_in_order(layouts: list[Layout]) -> bool:
    """Whether all rows have the same sensors, as the result's first columns."""
    return len(set(layouts)) == 1 and np.array_equal(
        layouts[0].columns, np.arange(len(layouts[0].columns))
    )


def _by_sensor(arrays: list[Array], layouts: list[Layout], leading: tuple[int, ...]) -> Array:
    """Arrays (*leading, readings), stacked with each reading in its sensor's column."""
    if _are_in_order(layouts):
        return _stack(arrays, arrays[0].shape)
    width = max((int(layout.columns.max(initial=-1)) + 1 for layout in set(layouts)), default=0)
    stacked = np.full((len(arrays), *leading, width), np.nan)
    for row, array, layout in zip(stacked, arrays, layouts, strict=True):
        row[..., layout.columns] = array
    return stacked


def _split(rows: list[Array], layouts: list[Layout]) -> tuple[Array, Array]:
    """The sensors' part of these rows in its columns, and the ratios that follow it."""
    count = len(RATIOS)
    if _are_in_order(layouts):
        whole = _stack(rows, rows[0].shape)
        return whole[:, :-count], whole[:, -count:]
    ratios = np.array([row[-count:] for row in rows]).reshape(len(rows), count)
    return _by_sensor([row[:-count] for row in rows], layouts, ()), ratios


def _stacked(name: str, outputs: dict[int, Any], layouts: list[Layout]) -> Variable:
    """One variable from the outputs of some of the rows, padded where they are short or absent."""
    if len(outputs) == len(layouts) and (whole := _alike(list(outputs.values()))) is not None:
        return whole
    variables = {
        row: Variable(*output) if type(output) is tuple else Variable((), np.array(output))
        for row, output in outputs.items()
    }
    dims, *others = dict.fromkeys(dims for dims, _ in variables.values())
    if others:
        raise changed_dimensions(name, dims, others[0])
    arrays = {
        row: _in_columns(name, output, layouts[row]) if "sensor" in dims else output.values
        for row, output in variables.items()
    }
    shapes = {array.shape for array in arrays.values()}
    if len(arrays) == len(layouts) and len(shapes) == 1:
        return Variable(("time", *dims), np.array(list(arrays.values())))
    dtype = paddable(np.result_type(*{array.dtype for array in arrays.values()}))
    stacked = blank((len(layouts), *map(max, zip(*shapes, strict=True))), dtype)
    for row, array in arrays.items():
        corner: tuple[Any, ...] = (row, *map(slice, array.shape))
        stacked[corner] = array
    return Variable(("time", *dims), stacked)


def _alike(outputs: list[Any]) -> Variable | None:
    """The outputs stacked, in the usual case: all are numbers, or arrays of one kind."""
    if tuple not in (kinds := set(map(type, outputs))):
        return Variable(("time",), np.array(outputs))
    if len(kinds) > 1:
        return None
    (dims, _), *others = {(dims, values.shape) for dims, values in outputs}
    if others or "sensor" in dims:
        return None
    return Variable(("time", *dims), np.array([values for _, values in outputs]))


def _in_columns(name: str, output: Variable, layout: Layout) -> NDArray[Any]:
    """An output with each of its `sensor` dimensions laid out like the result's."""
    values, columns = output.values, layout.columns
    axis = output.dims.index("sensor")
    if values.shape[axis] != len(columns):
        raise InputError(
            f'the output "{name}" has {values.shape[axis]} entries along "sensor", but its '
            f"observation has {len(columns)} sensors. Give that dimension another name."
        )
    width = int(columns.max(initial=-1)) + 1
    if np.array_equal(columns, np.arange(width)):
        return values
    moved = np.moveaxis(values, axis, 0)
    placed = blank((width, *moved.shape[1:]), paddable(values.dtype))
    placed[columns] = moved
    return np.moveaxis(placed, 0, axis)
