"""A field survey, or a series of them, as readings with the geometry that their files give."""

from pathlib import Path

import attrs
import numpy as np
from attrs.validators import optional

from da_core import InputError, Reader, Reading, Recording, fields
from da_plugins.elliptic.surveys.order import ORDERS
from da_plugins.elliptic.surveys.placement import Placement
from da_plugins.elliptic.surveys.series import read_series

_LEAST_STATED = 0.005  # An instrument's repeatability says little below this.


@attrs.frozen
class FieldReader(Reader):
    """Resistivity surveys as ln abs(resistance), from the files of the common instruments.

    It reads the unified data format, Res2DInv, Syscal, SuperSting, Lund, Lippmann, OhmPi and
    protocol.dat. The files of a pattern are a series. If their names or their rows hold dates,
    those are their times, in seconds. Otherwise they are the times 0, 1, 2, …, in the order of
    their names. The electrodes, the quadrupoles and any chargeabilities replace the experiment's
    `survey`.

    In the unified format, the columns `a b m n` may be called `c1 c2 p1 p2`. `r` may be `u/i`,
    `v/i`, `rho`, `imp` or `z`, and `u` may be `v`. `rhoa` may be `rho_a`, `ra` or `rs`, and `err`
    may be `error` or `std`. `ip` may be `phia` or `ma`, and its error is `iperr`. Letter case does
    not matter, and other columns of the readings are ignored.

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
        order: For a series whose names leave the order in doubt: "name", or "day-first" or
            "month-first" for dates such as 05.03.2024.
    """

    electrodes: Path | None = None
    vertical: str | None = attrs.field(default=None, validator=optional(fields.choice("y", "z")))
    surface: float | str | None = attrs.field(default=None)
    dimensions: int | None = attrs.field(
        default=None, validator=optional([fields.count(at_least=2), fields.number(at_most=3)])
    )
    noise_std: float = attrs.field(default=0.03, validator=fields.number(above=0))
    every: int = attrs.field(default=1, validator=fields.count(at_least=1))
    order: str | None = attrs.field(
        default=None, validator=optional(fields.choice(*ORDERS)), metadata=fields.ADDED
    )

    @surface.validator
    def _check_surface(self, field: "attrs.Attribute[object]", value: object) -> None:
        if value not in (None, "electrodes") and not (
            isinstance(value, int | float) and np.isfinite(value)
        ):
            raise InputError(f'surface must be a height or "electrodes", not {value!r:.60}.')

    def read(self, path: Path) -> Recording:
        placement = Placement(self.vertical, self.surface, self.dimensions)
        survey, paths, times, origin, resistances, errors = read_series(
            Path(path), placement, self.electrodes, self.order, self.every
        )
        noise = np.where(errors > 0, np.maximum(errors, _LEAST_STATED), self.noise_std)
        rows = zip(times.tolist(), np.log(np.abs(resistances)), noise, paths, strict=True)
        readings = [Reading(time, values, std, file.name) for time, values, std, file in rows]
        return Recording(readings, origin=origin, tables={"survey": survey})
