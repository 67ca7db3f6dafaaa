"""Frames from a table with a column for each channel, or from arrays of adjacent drives."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import (
    Array,
    EllidaWarning,
    FileReader,
    InputError,
    Reading,
    Recording,
    read_arrays,
    read_lines,
)
from da_plugins.elliptic.frames.channels import Channels, adjacent

_CHANNEL = r"(\d+)[-_ ]+(\d+)[-_ ]+(\d+)[-_ ]+(\d+)"
_ARRAYS, _ROWS = (".mat", ".npy", ".npz"), (104, 208, 256)
_REFERENCE = re.compile(r"ref|homog|^vh$", re.IGNORECASE)
_ERRATIC, _LEAST_ERRATIC = 6.0, 0.1  # RMS second differences: over a usual channel's, and at least
_PATTERNS = 3
_STUCK_FRAMES = 5  # So many at a channel's very highest reading show that it saturates.


@attrs.frozen(kw_only=True)
class FramesReader(FileReader):
    """Frames of a tomograph, as ln abs(reading / reference). A reading of 0 counts as missing.

    A table has a row for each frame and a column `a-b-m-n` for each channel. A .mat, .npy or .npz
    file has a real or complex array of 16 adjacent drives, with 104, 208 or 256 readings to a
    frame. The channels replace the experiment's `channels`. It takes the keys of the core's reader.

    Args:
        reference: "mean" for the frames' mean, the number of a frame counted from 0, a variable of
            the file, or another file, whose frames are averaged. By default it is a variable with
            "ref" in its name, or else the mean. For live frames it is the first.
        withhold: The run's own key. The body's shape is not fitted to those channels either.
    """

    reference: int | Path | None = None
    withhold: Any = None

    def read(self, path: str | os.PathLike[str]) -> Recording:
        path = Path(path)
        if path.suffix.lower() in _ARRAYS:
            return self._from_arrays(path)
        recording, channels = self._table(path)
        rows: Iterable[Reading] = (
            row._replace(values=_sizes(row.values)) for row in recording.rows
        )
        if str(path) != "-":
            return self._whole(path, list(rows), channels, None, recording.origin)
        if str(self.reference) == "mean":
            raise InputError("live frames have no mean yet. Give a frame or a file as reference.")
        if isinstance(self.reference, Path):
            reference = self._other_file(self.reference, channels)
        else:
            early = list(islice(rows, max(self.reference or 0, 0) + 1))
            reference, rows = _frame(early, self.reference or 0, path), chain(early, rows)
        return self._recording(_log_ratios(rows, reference), channels, reference, recording.origin)

    def _recording(
        self, rows: Iterable[Reading], channels: Channels, reference: Array, origin: str | None
    ) -> Recording:
        channels = attrs.evolve(channels, reference=self._offered(reference, channels))
        assumed = {
            "the reference frame": f"one whose readings add up to {np.nansum(reference):.12g}"
        }
        return Recording(rows, channels.names, None, origin, {"channels": channels}, assumed)

    def _offered(self, values: Array, channels: Channels) -> Array:
        """With NaN for the withheld channels."""
        if isinstance(self.withhold, int):
            withheld = np.arange(len(channels.names)) % self.withhold == 0
        else:
            withheld = np.isin(channels.names, np.array(self.withhold or [], str))
        return np.where(withheld, np.nan, values)

    def _table(self, path: Path) -> tuple[Recording, Channels]:
        options = {each.name: getattr(self, each.name) for each in attrs.fields(FileReader)}
        if str(path) != "-" and not (self.interval or self.time) and self._has_no_times(path):
            options["interval"] = 1.0
        recording = FileReader(**options).read(path)
        numbers = []
        for name in recording.names or ["1"]:
            if not (match := re.fullmatch(_CHANNEL, name.strip())):
                raise InputError(
                    f'{path}: the column "{name[:40]}" names no channel. Call each a-b-m-n after '
                    "its electrodes, such as 1-2-3-4, and list others in observations.ignore."
                )
            numbers.append([float(number) for number in match.groups()])
        try:
            return recording, Channels(np.array(numbers))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _has_no_times(self, path: Path) -> bool:
        if path.suffix.lower() == ".nc":
            return False
        lines = islice(read_lines(path, encoding=self.encoding), self.skip_lines, 100)
        header = next((line for line in lines if re.search(r"\d+([-_]\d+){3}", line)), "t")
        return not re.search("[a-z]", header, re.IGNORECASE) and header.lstrip('" ')[0].isdigit()

    def _from_arrays(self, path: Path) -> Recording:
        arrays = _numeric(path)
        chosen = str(self.reference) if str(self.reference) in arrays else None
        if self.reference is None:
            named = [k for k, v in arrays.items() if _REFERENCE.search(k) and v.size > 1]
            chosen = next((k for k in named if k != self.variable and len(arrays) > 1), None)
        others = {name: array for name, array in arrays.items() if name != chosen}
        frames = _frames(path, others, self.variable)
        step = (self.interval or 1.0) * self.time_scale
        rows = [Reading(k * step, row, None, f"frame {k}") for k, row in enumerate(frames)]
        channels = Channels(adjacent(frames.shape[1], rotated=_is_rotated(frames)))
        if chosen is None:
            return self._whole(path, rows, channels, None, None)
        reference = _averaged(arrays[chosen], frames.shape[1], f"{chosen} of {path}")
        return self._whole(path, rows, channels, reference, None)

    def _whole(
        self,
        path: Path,
        rows: list[Reading],
        channels: Channels,
        reference: Array | None,
        origin: str | None,
    ) -> Recording:
        frames = np.array([row.values for row in rows])
        if reference is not None:
            pass
        elif isinstance(self.reference, int):
            reference = _frame(rows, self.reference, path)
        elif self.reference is not None and str(self.reference) != "mean":
            reference = self._other_file(self.reference, channels)
        elif len(rows) > 1:
            reference = _mean(frames)
            offsets = _offsets(self._offered(np.log(frames / reference), channels))
            channels = attrs.evolve(channels, offsets=offsets)
        else:
            raise InputError(
                f"{path} has one frame, which cannot be imaged against its own mean. Name a file "
                "in observations.reference."
            )
        if not np.isfinite(frames / reference).any():
            raise InputError(f"{path}: every reading, or its reference, is 0 or missing.")
        rows = list(_log_ratios(rows, reference))
        channels = attrs.evolve(channels, limits=_limits(np.array([row.values for row in rows])))
        return self._recording(rows, channels, reference, origin)

    def _other_file(self, path: Path, channels: Channels) -> Array:
        if not path.is_file():
            raise InputError(
                f'the reference "{path}" is no file, and no variable of the frames\' file. Give '
                'one of those, the number of a frame, or "mean".'
            )
        if path.suffix.lower() in _ARRAYS:
            arrays = {k: v for k, v in _numeric(path).items() if v.size > 1}
            names = [name for name in arrays if _REFERENCE.search(name)] or list(arrays)
            if len(names) != 1:
                raise InputError(f"the reference {path} has {len(names)} arrays. Keep only one.")
            return _averaged(arrays[names[0]], len(channels.names), str(path))
        recording, theirs = self._table(path)
        for name in sorted(set(theirs.names) ^ set(channels.names))[:1]:
            raise InputError(
                f"the reference {path} has {len(theirs.names)} channels and the frames have "
                f"{len(channels.names)}; only one of them has {name}. Give both the same."
            )
        mean = _mean(np.array([_sizes(row.values) for row in recording.rows]))
        return mean[[theirs.names.index(name) for name in channels.names]]


def _log_ratios(rows: Iterable[Reading], reference: Array) -> Iterator[Reading]:
    return (row._replace(values=np.log(row.values) - np.log(reference)) for row in rows)


def _sizes(values: NDArray[np.generic]) -> Array:
    sizes = np.abs(np.asarray(values, np.complex128))
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan)


def _mean(frames: Array) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An empty channel.
        return np.asarray(np.nanmean(frames, axis=0))


def _frame(rows: list[Reading], number: int, path: Path) -> Array:
    if not 0 <= number < len(rows):
        raise InputError(
            f"the reference is frame {number}, but {path} has the frames 0 to {len(rows) - 1}."
        )
    return rows[number].values


def _numeric(path: Path) -> dict[str, NDArray[np.generic]]:
    return {name: array for name, array in read_arrays(path).items() if array.dtype.kind in "iufc"}


def _frames(path: Path, arrays: dict[str, NDArray[np.generic]], variable: str | None) -> Array:
    """The sizes of the readings, (frames, channels)."""
    fitting = [k for k, v in arrays.items() if v.ndim in (1, 2) and set(v.shape) & set(_ROWS)]
    if variable is not None:
        fitting = [name for name in fitting if name == variable]
    series = [name for name in fitting if arrays[name].size > max(arrays[name].shape)] or fitting
    if len(series) != 1:
        held = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:10])
        wanted = "" if variable is None else f' called "{variable}"'
        raise InputError(
            f"{path} has {len(series)} arrays{wanted} with 104, 208 or 256 readings to a frame. It "
            f"holds: {held or 'no numbers'}. Name one in observations.variable, or write a table "
            "with a column a-b-m-n for each channel."
        )
    array = np.atleast_2d(arrays[series[0]])
    if array.shape[0] in _ROWS and array.shape[1] in _ROWS:
        warnings.warn(
            f"{path}: {series[0]} has the shape {array.shape}. Each column is taken as a frame.",
            EllidaWarning,
            stacklevel=2,
        )
    return _sizes(array.T if len(array) in _ROWS else array)


def _averaged(array: NDArray[np.generic], count: int, name: str) -> Array:
    array = np.atleast_2d(array)
    if array.ndim > 2 or count not in array.shape:
        raise InputError(
            f"the reference, {name}, has the shape {array.shape}, but a frame has {count} "
            "readings. Give a reference that was measured in the same way."
        )
    return _mean(_sizes(array.T if len(array) == count else array))


def _is_rotated(frames: Array) -> bool:
    """Whether each drive's pairs start at that drive: reciprocal channels must read alike."""
    if frames.shape[1] == min(_ROWS):
        return False
    logs = np.log(frames)
    logs = logs - _mean(logs) if len(logs) > 1 else logs  # Without the channels' gains.
    gaps = []
    for rotated in (False, True):
        channels = Channels(adjacent(frames.shape[1], rotated=rotated))
        drive, pair = channels.indices[:, [0, 2]].T
        place = np.zeros((16, 16), np.intp)
        place[drive, pair] = np.arange(len(drive))
        gap = np.abs(logs - logs[:, place[pair, drive]])[:, ~channels.is_driven]
        gaps.append(np.nansum(gap))
    return bool(gaps[1] < 0.8 * gaps[0])


def _offsets(frames: Array) -> Array:
    """By how much the mean of each erratic or saturated channel is off, and 0 for the others.

    It is the intercept when its sound frames are regressed on the others' leading patterns.
    """
    offsets, jerks = np.zeros(frames.shape[1]), np.abs(np.diff(frames, 2, axis=0))
    if not np.isfinite(sizes := np.sqrt(_mean(jerks**2))).any():
        return offsets
    limit = max(_ERRATIC * np.nanquantile(sizes, 0.6), _LEAST_ERRATIC)
    is_sound = np.isfinite(frames) & (
        np.pad(jerks < limit / 4, ((1, 1), (0, 0))) | ~(sizes > limit)
    )
    if (limits := _limits(frames)) is not None:
        is_sound &= (frames > limits[0]) & (frames < limits[1])
    faulty = (is_sound != np.isfinite(frames)).any(axis=0)
    if faulty.any():
        others = np.nan_to_num(frames[:, ~faulty])
        patterns = np.linalg.svd(others, full_matrices=False)[0][:, :_PATTERNS]
        design = np.column_stack([np.ones(len(frames)), patterns])
        for k in np.flatnonzero(faulty & (is_sound.sum(axis=0) > 2 * _PATTERNS)):
            offsets[k] = np.linalg.lstsq(design[is_sound[:, k]], frames[is_sound[:, k], k])[0][0]
    return offsets


def _limits(frames: Array) -> Array | None:
    """Each channel's lowest and highest value, if it stays there far more than at another."""
    limits = np.outer([-np.inf, np.inf], np.ones(frames.shape[1]))
    for column, ends in zip(frames.T, limits.T, strict=True):
        values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        least = max(_STUCK_FRAMES, 4 * counts[1:-1].max(initial=0))
        for end in (0, -1) if len(values) else ():
            ends[end] = values[end] if counts[end] >= least else ends[end]
    # Where many channels repeat a value, it is the body that rests, as in a simulation.
    return limits if np.isfinite(limits).any(axis=0).mean() < 0.25 else None
