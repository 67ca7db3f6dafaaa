"""A field survey, or a series of them, as readings with the geometry that their files give."""

from pathlib import Path

import attrs
import numpy as np
from attrs.validators import optional

from da_core import InputError, Reader, Reading, Recording, fields
from da_plugins.elliptic.surveys.placement import Placement
from da_plugins.elliptic.surveys.series import date_of, matches, read_series

_LEAST_STATED = 0.005  # An instrument's repeatability says little below this.


@attrs.frozen
class FieldReader(Reader):
    """Surveys in the unified data format, from a Syscal or for Res2DInv, as ln abs(resistance).

    The files of a pattern are a series. If all their names hold dates, those are their times, in
    seconds. Otherwise they are the times 0, 1, 2, …, in the order of their names. The electrodes
    and the quadrupoles replace the experiment's `survey`.

    In the unified format, the columns `a b m n` may be called `c1 c2 p1 p2`. `r` may be `u/i`,
    `v/i`, `rho`, `imp` or `z`, and `u` may be `v`. `rhoa` may be `rho_a`, `ra` or `rs`, and `err`
    may be `error` or `std`. Letter case does not matter, and other columns are ignored.

    Args:
        electrodes: A table with the columns x, z and perhaps y, and a row for each electrode. Its
            positions replace those in the files.
        vertical: Which of "y" and "z" is the height. By default the coordinates decide.
        surface: The z of level ground above buried electrodes, or "electrodes" if all of them lie
            on the surface. By default their positions decide.
        dimensions: 2 for ground that does not vary across the line, else 3. By default it is 2 if
            the electrodes lie in one vertical plane.
        noise_std: The relative error of a reading whose file states none. `elliptic.inversion`
            finds the level of the noise itself.
        every: Read only the rows 0, k, 2k, …, for a survey that is too large for the memory.
    """

    electrodes: Path | None = None
    vertical: str | None = attrs.field(default=None, validator=optional(fields.choice("y", "z")))
    surface: float | str | None = attrs.field(default=None)
    dimensions: int | None = attrs.field(
        default=None, validator=optional([fields.count(at_least=2), fields.number(at_most=3)])
    )
    noise_std: float = attrs.field(default=0.03, validator=fields.number(above=0))
    every: int = attrs.field(default=1, validator=fields.count(at_least=1))

    @surface.validator
    def _check_surface(self, field: "attrs.Attribute[object]", value: object) -> None:
        if value not in (None, "electrodes") and not (
            isinstance(value, int | float) and np.isfinite(value)
        ):
            raise InputError(f'surface must be a height or "electrodes", not {value!r:.60}.')

    def read(self, path: Path) -> Recording:
        paths = matches(Path(path))
        dates = [date for file in paths if (date := date_of(file)) is not None]
        origin, times = None, np.arange(len(paths), dtype=float)
        if len(set(dates)) == len(paths):
            paths = [file for _, file in sorted(zip(dates, paths, strict=True))]
            origin = min(dates).isoformat()
            times = np.sort([(date - min(dates)).total_seconds() for date in dates])
        placement = Placement(self.vertical, self.surface, self.dimensions)
        survey, resistances, errors = read_series(paths, placement, self.electrodes)
        if self.every > 1:
            survey = attrs.evolve(survey, quadrupoles=survey.quadrupoles[:: self.every])
            resistances, errors = resistances[:, :: self.every], errors[:, :: self.every]
        noise = np.where(errors > 0, np.maximum(errors, _LEAST_STATED), self.noise_std)
        rows = zip(times.tolist(), np.log(np.abs(resistances)), noise, paths, strict=True)
        readings = [Reading(time, values, std, file.name) for time, values, std, file in rows]
        return Recording(readings, origin=origin, tables={"survey": survey})
