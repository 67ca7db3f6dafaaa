"""The numbers that a program wrote, or why they do not count."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, brief
from da_core.numerals import plain_number
from da_core.programs.program import OUTPUT, Answer, Job

_BYTES_PER_NUMBER = 1000  # Far more than any format needs.
_MOST_BYTES = 10**8  # Of an output whose length is not yet known.
_NOT_FINITE = re.compile(r"[-+]?(nan|inf(inity)?)", re.IGNORECASE)
# What MODFLOW and its front ends, netCDF, GIS programs and loggers write in place of a value.
_HUGE = (1e20, 2e20, 1e30, 2e30, 3e30, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 3.402823e38, 1.701410e38)
_NINES = (-888.0, -999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_NO_DATA = (*_HUGE, *(-x for x in _HUGE), *_NINES)


def read(folder: Path, job: Job) -> Answer:
    files = job.program.files
    try:
        words = _words(folder / OUTPUT, job.size) if files is None else files.read(folder)
        return _answer(words, job)
    except (ValueError, OSError) as error:
        return Answer(failure=str(error).rstrip("."))


def _words(path: Path, size: int | None) -> list[str]:
    """Commas part numbers, unless only a decimal mark or a group of digits gives `size` of them."""
    if not path.is_file():
        raise ValueError(f"it wrote no {OUTPUT}")
    if path.stat().st_size > (_MOST_BYTES if size is None else _BYTES_PER_NUMBER * size):
        raise ValueError(f"{OUTPUT} is far too large")
    text = path.read_text("utf-8-sig", errors="replace").replace(";", " ")
    parted, whole = text.replace(",", " ").split(), text.split()
    if len(parted) in (size, len(whole)):
        return parted
    readings = [[plain_number(word, mark) or "" for word in whole] for mark in ".,"]
    others = [words for words in readings if all(words) and size in (None, len(words))]
    if size is not None and len(others) == 1:
        return others[0]
    if others:
        doubtful = next(word for word in whole if "," in word.strip(","))
        raise ValueError(
            f"{OUTPUT} holds {brief(doubtful)}, whose comma has several meanings. Print a decimal "
            f"point, with spaces between the numbers{', or give sensor_names' * (size is None)}"
        )
    return parted


def _answer(words: Sequence[str], job: Job) -> Answer:
    files = job.program.files

    def holds(index: int) -> str:
        return f"{OUTPUT if files is None else files.label(index)} holds {brief(words[index])}"

    numbers, places = np.full(len(words), np.nan), np.zeros(len(words))
    optional = np.zeros(len(words), dtype=bool)
    for index, word in enumerate(words):
        if (plain := plain_number(word)) is not None:
            digits, _, exponent = plain.partition("e")
            numbers[index] = float(plain)
            places[index] = float(exponent or 0) - len(digits.partition(".")[2])
        elif not _NOT_FINITE.fullmatch(word):
            raise ValueError(f"{holds(index)}, which is not a number")
    if not words or job.size not in (None, len(words)):
        wanted = "" if job.size is None else f", and should hold {job.size}"
        raise ValueError(f"{'its output' if files else OUTPUT} holds {len(words)} numbers{wanted}")
    optional[[*files.optional()] if files else []] = True
    infinite, marked = ~np.isfinite(numbers), _is_marker(numbers, job)
    if len(faulty := np.flatnonzero(infinite & ~optional)):
        raise ValueError(f"{holds(faulty[0])}, which is not finite")
    if len(faulty := np.flatnonzero(marked & ~optional)):
        raise ValueError(
            f"{holds(faulty[0])}, which stands for no value, as in a dry cell. If it is a true "
            "value, set no_data=[]"
        )
    return Answer(np.where(infinite | marked, np.nan, numbers), 10.0 ** np.clip(places, -300, 300))


def _is_marker(numbers: Array, job: Job) -> NDArray[np.bool_]:
    """A marker may have passed through float32. One that the state held already is the user's."""
    markers = _NO_DATA if job.program.no_data is None else job.program.no_data
    found = np.zeros(len(numbers), dtype=bool)
    for marker in markers:
        tolerance = abs(marker) * (2e-7 if abs(marker) >= _HUGE[0] else 0.0)
        with np.errstate(over="ignore"):
            near = (np.abs(numbers - marker) <= tolerance) | (numbers == float(np.float32(marker)))
        if near.any() and not (np.abs(job.state - marker) <= 1e-6 * abs(marker)).any():
            found |= near
    return found
