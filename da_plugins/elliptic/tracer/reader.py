"""A series of resistivity surveys, one to a file."""

import glob
import re
from pathlib import Path

import attrs
import numpy as np

from da_core import InputError, Reader, Reading, Recording, fields
from da_plugins.elliptic.tracer.survey import Survey
from da_plugins.elliptic.surveys.unified import Frame, read_frame


@attrs.frozen
class SurveyReader(Reader):
    """Files in pyGIMLi's unified data format, as log(reading / the first file's).

    A pattern's files are the frames 0, 1, 2, …, in the order of their names, with 9 before 10.
    Their electrodes and quadrupoles replace the experiment's `survey`. A reading is missing if it
    is NaN or 0, has an `err` of 1 or more or a `valid` of 0, or has changed its sign.

    Args:
        noise_std: The error of every log ratio.
        relative_noise: A further error, as a share of the log ratio. It stands for what a plane
            model misses.
        file_noise: A further error, as a share of the file's `err`. Most of `err` is the same in
            every frame, and cancels in the ratio.
        surface: The ground's z.
    """

    noise_std: float = attrs.field(default=0.02, validator=fields.number(above=0))
    relative_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    file_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    surface: float = attrs.field(default=0.0, validator=fields.number())

    def read(self, path: Path) -> Recording:
        paths = _matches(Path(path))
        first = read_frame(paths[0])
        try:
            survey = Survey(first.electrodes, first.quadrupoles, self.surface)
        except InputError as error:
            raise InputError(f"{paths[0]}: {error}") from None
        if np.isnan(first.values).all():
            raise InputError(
                f"{paths[0]} is the first frame, and has no good reading. Check its column err, "
                "which is a share (0.03 for 3%), or start from another file."
            )
        rows = []
        for index, file in enumerate(paths):
            frame = read_frame(file) if index else first
            _check_same_survey(frame, file, first, paths[0])
            change = np.log(np.abs(frame.values)) - np.log(np.abs(first.values))
            change[np.sign(frame.values) != np.sign(first.values)] = np.nan
            shares = self.relative_noise * np.nan_to_num(change), self.file_noise * frame.errors
            noise = np.hypot(self.noise_std, np.hypot(*shares))
            rows.append(Reading(float(index), change, noise, file.name))
        return Recording(rows, tables={"survey": survey})


def _matches(pattern: Path) -> list[Path]:
    if not re.search(r"[*?[]", str(pattern)) or pattern.exists():
        return [pattern]
    # A folder that exists is taken as it is spelled, even with brackets in its name.
    root = next(folder for folder in pattern.parents if folder.is_dir() or folder == folder.parent)
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
    if not names:
        raise InputError(f"no file matches {pattern}. Check the folder and the pattern.")
    return [root / name for name in sorted(names, key=_natural)]


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _check_same_survey(frame: Frame, path: Path, first: Frame, first_path: Path) -> None:
    for what, ours, theirs in (
        ("electrode", frame.electrodes, first.electrodes),
        ("reading", frame.quadrupoles, first.quadrupoles),
    ):
        if len(ours) != len(theirs):
            raise InputError(
                f"{path} has {len(ours)} {what}s, but {first_path} has {len(theirs)}. Every frame "
                "needs the same; keep a bad reading, with an err of 1e5."
            )
        if (differs := (np.abs(ours - theirs) > 1e-6).any(axis=1)).any():
            row = differs.argmax()
            raise InputError(
                f"{path}: {what} {row + 1} is {_words(ours[row])}, but in {first_path} it is "
                f"{_words(theirs[row])}. Every frame needs the same, in the same order."
            )
    if frame.quantity != first.quantity:
        raise InputError(
            f"{path} gives {frame.quantity}, but {first_path} gives {first.quantity}. "
            "Give the same in every frame."
        )


def _words(row: np.typing.NDArray[np.float64]) -> str:
    return "(" + ", ".join(f"{value:g}" for value in row) + ")"
