"""A series of resistivity surveys, one to a file."""

from pathlib import Path

import attrs
import numpy as np
from attrs.validators import optional

from da_core import InputError, Reader, Reading, Recording, fields
from da_plugins.elliptic.surveys.order import ORDERS
from da_plugins.elliptic.surveys.placement import Placement
from da_plugins.elliptic.surveys.series import read_series
from da_plugins.elliptic.tracer.survey import Survey


@attrs.frozen
class SurveyReader(Reader):
    """A series of surveys under level ground, as log(reading / the first file's).

    A pattern's files are the frames 0, 1, 2, …, in the order of their dates or else their names.
    Their electrodes and quadrupoles replace the experiment's `survey`. A reading is missing if it
    is NaN or 0, has an `err` of 1 or more or a `valid` of 0, or has changed its sign.

    Args:
        noise_std: The error of every log ratio.
        relative_noise: A further error, as a share of the log ratio. It stands for what a plane
            model misses.
        file_noise: A further error, as a share of the file's `err`. Most of `err` is the same in
            every frame, and cancels in the ratio.
        surface: The z of the level ground above buried electrodes. By default their positions
            decide.
        vertical: Which of "y" and "z" is the height. By default the coordinates decide.
        electrodes: A table with the columns x, z and perhaps y, and a row for each electrode. Its
            positions replace those in the files.
        order: For a series whose names leave the order in doubt: "name", or "day-first" or
            "month-first" for dates such as 05.03.2024.
    """

    noise_std: float = attrs.field(default=0.02, validator=fields.number(above=0))
    relative_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    file_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    surface: float | None = attrs.field(default=None, validator=optional(fields.number()))
    vertical: str | None = attrs.field(
        default=None, validator=optional(fields.choice("y", "z")), metadata=fields.ADDED
    )
    electrodes: Path | None = attrs.field(default=None, metadata=fields.ADDED)
    order: str | None = attrs.field(
        default=None, validator=optional(fields.choice(*ORDERS)), metadata=fields.ADDED
    )

    def read(self, path: Path) -> Recording:
        placement = Placement(
            self.vertical, self.surface, buried_below=self.surface or 0.0, asks=False
        )
        series = read_series(Path(path), placement, self.electrodes, self.order)
        found, paths, _, _, resistances, errors = series
        if found.water is not None:
            raise InputError(
                f"{paths[0]}: the electrodes lie under water, up to z = {found.water.level:g}, and "
                "this model has none. Run the experiment elliptic.ground."
            )
        if found.dimensions == 3 or np.ptp(found.surface_points[:, -1]):
            fault = "lie in one vertical plane" if found.dimensions == 3 else "lie on level ground"
            buried = " If they are buried, set observations.surface to the level ground's z."
            may_be_buried = bool(found.dimensions == 2 and found.electrodes[:, 1].max() <= 0)
            raise InputError(
                f"{paths[0]}: the electrodes do not {fault}, which this model needs. Run the "
                f"experiment elliptic.ground, which takes them as they are.{buried * may_be_buried}"
            )
        rows = []
        for index, (file, values) in enumerate(zip(paths, resistances, strict=True)):
            change = np.log(np.abs(values)) - np.log(np.abs(resistances[0]))
            change[np.sign(values) != np.sign(resistances[0])] = np.nan
            if np.isnan(change).all() and not np.isnan(values).all():
                raise InputError(
                    f"{file} shares no good reading with {paths[0]}, so there is no ratio to take. "
                    "Narrow the pattern, or run the experiment elliptic.ground."
                )
            shares = self.relative_noise * np.nan_to_num(change), self.file_noise * errors[index]
            noise = np.hypot(self.noise_std, np.hypot(*shares))
            rows.append(Reading(float(index), change, noise, file.name))
        survey = Survey(found.electrodes, found.quadrupoles, float(found.surface_points[0, -1]))
        return Recording(rows, tables={"survey": survey})
