"""Several operators read as one."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from da_core.arrays import Array, Ensemble, Outputs, as_floats, brief
from da_core.errors import InputError
from da_core.interfaces.operator import ObservationOperator, matrix_of

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def _operators(value: Sequence[ObservationOperator]) -> Sequence[ObservationOperator]:
    if not isinstance(value, Sequence) or isinstance(value, str) or not value:
        raise InputError(
            f"StackedOperator takes a list of one or more operators, not {brief(value)}."
        )
    for index, part in enumerate(value):
        if not isinstance(part, ObservationOperator):
            raise InputError(
                f"StackedOperator: operators[{index}] must be an ObservationOperator, not "
                f"{brief(part)}. Wrap a plain function in FunctionOperator."
            )
    sizes = [part.state_size for part in value if part.state_size is not None]
    if len(set(sizes)) > 1:
        raise InputError(
            f"StackedOperator: the operators must read the same state, but theirs have the sizes "
            f"{sizes}."
        )
    return tuple(value)


@attrs.frozen(eq=False)
class StackedOperator(ObservationOperator):
    """The readings of several operators, one after the other.

    The sensors have names if those of every operator do. A name that an earlier operator has taken
    gains its own operator's position: `p1`, then `p1_2`.

    Args:
        operators: Operators on the same state, such as `["@pressure", "@velocity"]`.
    """

    operators: Sequence[ObservationOperator] = attrs.field(converter=_operators)

    @property
    def state_size(self) -> int | None:
        return next((p.state_size for p in self.operators if p.state_size is not None), None)

    @property
    def sensor_names(self) -> list[str] | None:
        # A file's columns are matched whatever their letter case, so case tells no names apart.
        names: dict[str, str] = {}
        for position, part in enumerate(self.operators, 1):
            if part.sensor_names is None:
                return None
            for name in part.sensor_names:
                while name.casefold() in names:
                    name = f"{name}_{position}"
                names[name.casefold()] = name
        return list(names.values())

    @property
    def sensor_groups(self) -> list[list[str]] | None:
        if (names := self.sensor_names) is None:
            return None
        stacked, groups = iter(names), []
        for part in self.operators:
            renamed = dict(zip(part.sensor_names or (), stacked, strict=False))
            groups += [
                [renamed[x] for x in each if x in renamed] for each in part.sensor_groups or ()
            ]
        return groups

    @property
    def sensor_units(self) -> list[str] | None:
        units: list[str] = []
        for part in self.operators:
            if part.sensor_units is not None:
                units += part.sensor_units
            elif part.sensor_names is not None:
                units += [""] * len(part.sensor_names)
            else:
                return None
        return units if any(units) else None

    @property
    def check_tolerance(self) -> float | None:
        stated = (getattr(part, "check_tolerance", None) for part in self.operators)
        return max(filter(None, stated), default=None)

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = as_floats(ensemble, "ensemble")
        return np.concatenate([_readings(p, ensemble, time) for p in self.operators], axis=1)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = as_floats(ensemble, "ensemble")
        blocks = [part.jacobian(ensemble, time) for part in self.operators]
        return np.concatenate(blocks, axis=1, dtype=np.float64)

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, aslinearoperator

        state = as_floats(state, "state")
        blocks = [part.linearize(state, time) for part in self.operators]
        matrices = [matrix_of(block) for block in blocks]
        if all(isinstance(matrix, np.ndarray) for matrix in matrices):
            return aslinearoperator(np.concatenate(matrices, dtype=np.float64))
        if all(matrix is not None for matrix in matrices):
            return aslinearoperator(sparse.vstack(list(map(sparse.csr_array, matrices)), "csr"))
        ends = np.cumsum([block.shape[0] for block in blocks])

        def forward(directions: Array) -> Array:
            return np.concatenate([block @ directions for block in blocks])

        def backward(weights: Array) -> Any:
            shares = np.split(weights, ends[:-1])
            return sum(block.H @ share for block, share in zip(blocks, shares, strict=True))

        shape = (int(ends[-1]), len(state))
        return LinearOperator(shape, forward, backward, forward, np.float64, backward)

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        stated = [part.periods_of_readings(ensemble, time) for part in self.operators]
        if all(periods is None for periods in stated):
            return None
        blocks = []
        for part, periods in zip(self.operators, stated, strict=True):
            if periods is None or not periods.ndim:
                names = part.sensor_names
                count = len(_readings(part, ensemble[:1], time)[0] if names is None else names)
                periods = np.full(count, 0.0 if periods is None else periods)
            blocks.append(periods)
        return np.concatenate(blocks)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        blocks = [part.state_distances(ensemble, time) for part in self.operators]
        return np.concatenate(blocks, axis=1, dtype=np.float64)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        """The distance from each sensor to each other: (sensors, sensors).

        No operator knows where another's sensors are. Between two operators this is the least
        distance that the triangle inequality allows, given both sensors' distances to the state's
        components. It is exact for sensors at one place, and for a sensor on a component.
        """
        from scipy.spatial.distance import cdist

        blocks = [part.sensor_distances(ensemble, time) for part in self.operators]
        if len(blocks) == 1:
            return blocks[0]
        to_state = np.nan_to_num(self.state_distances(ensemble, time).T)
        distances: Array = cdist(to_state, to_state, "chebyshev")
        start = 0
        for block in blocks:
            own = slice(start, start + len(block))
            distances[own, own] = block
            start = own.stop
        return distances

    def metadata(self) -> Outputs:
        """Every operator's entries.

        Entries along `sensor` that all operators give are joined. A name or a dimension that an
        earlier operator uses for something else gains the later one's position.
        """
        parts = [dict(part.metadata()) for part in self.operators]
        merged: dict[str, Any] = {}
        for name in [name for name in parts[0] if _joinable([p.get(name) for p in parts])]:
            entries = [part.pop(name) for part in parts]
            merged[name] = (entries[0][0], np.concatenate([entry[1] for entry in entries]))
        for position, part in enumerate(parts, 1):
            lengths = {dim: n for entry in merged.values() for dim, n in _lengths(entry).items()}
            for name, entry in part.items():
                entry = _apart(entry, lengths, position)
                if name not in merged or not _same(merged[name], entry):
                    merged[_free(name, merged, position)] = entry
        return merged


def _readings(part: ObservationOperator, ensemble: Ensemble, time: float) -> Array:
    name = f"{type(part).__name__}.observe"
    readings = as_floats(part.observe(ensemble, time), name)
    if readings.ndim != 2 or len(readings) != len(ensemble):
        raise InputError(
            f"{name} returned the shape {readings.shape} for {len(ensemble)} members. It must "
            "return (members, sensors)."
        )
    return readings


def _lengths(entry: Any) -> dict[str, int]:
    """The length of each named dimension of a metadata entry."""
    if not (isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str | Sequence)):
        return {}
    dims = (entry[0],) if isinstance(entry[0], str) else entry[0]
    return dict(zip(dims, np.shape(entry[1]), strict=False))


def _joinable(entries: list[Any]) -> bool:
    shapes = [list(_lengths(entry).items()) for entry in entries]
    return all(s and s[0][0] == "sensor" and s[1:] == shapes[0][1:] for s in shapes)


def _apart(entry: Any, taken: dict[str, int], position: int) -> Any:
    """`entry`, with other names for the dimensions whose lengths would clash."""
    if not (lengths := _lengths(entry)):
        return entry
    dims = tuple(
        f"{dim}_{position}" if dim == "sensor" or taken.get(dim, length) != length else dim
        for dim, length in lengths.items()
    )
    return dims, entry[1]


def _same(first: Any, second: Any) -> bool:
    if _lengths(first) != _lengths(second):
        return False
    return np.array_equal(first[1], second[1]) if _lengths(first) else np.array_equal(first, second)


def _free(name: str, taken: Collection[str], position: int) -> str:
    while name in taken:
        name = f"{name}_{position}"
    return name
