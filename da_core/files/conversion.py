"""A recording's readings in the units that an operator gives."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from da_core.arrays import Array
from da_core.errors import EllidaWarning
from da_core.interfaces.recording import Reading, Recording
from da_core.units import conversion, is_known


def in_units(
    recording: Recording, columns: Iterable[int] | None, units: Sequence[str] | None, file: str
) -> Recording:
    """The recording with these columns, or else all, in `units` wherever both units are known."""
    stated = list(recording.units or ())
    if not stated or units is None or (columns is None and len(stated) != len(units)):
        return recording
    factors, offsets, clashes = np.ones(len(stated)), np.zeros(len(stated)), []
    for column, unit in zip(range(len(stated)) if columns is None else columns, units, strict=True):
        if not (stated[column] and unit):
            continue
        if found := conversion(stated[column], str(unit)):
            (factors[column], offsets[column]), stated[column] = found, str(unit)
        elif is_known(stated[column]) and is_known(str(unit)):
            name = recording.names[column] if recording.names else column + 1
            clashes.append(
                f"the column {name} is in {stated[column]}, but the operator gives {unit}"
            )
    for clash in clashes[:1]:
        text = f"{file}: {clash}. One cannot be turned into the other, so it is read as it stands."
        warnings.warn(text, EllidaWarning, stacklevel=2)
    if (factors == 1).all() and not offsets.any():
        return recording
    return attrs.evolve(recording, rows=_Converted(recording.rows, factors, offsets), units=stated)


@attrs.frozen(eq=False)
class _Converted:
    """Rows that start afresh whenever the file's do."""

    rows: Iterable[Reading]
    factors: Array
    offsets: Array

    def __iter__(self) -> Iterator[Reading]:
        for row in self.rows:
            if np.shape(row.values) != self.factors.shape:  # The run says what is wrong with it.
                yield row
                continue
            noise = None if row.noise_std is None else row.noise_std * self.factors
            yield row._replace(values=row.values * self.factors + self.offsets, noise_std=noise)
