"""Voltages in the files of the Kuopio Tomography Challenge 2023."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core import Array, InputError, Reader, Reading, Recording, fields, read_arrays
from da_plugins.elliptic.tank.protocol import Protocol

_MOST_READINGS = 1_000_000
_LARGEST = 1e100


@attrs.frozen
class TankReader(Reader):
    """One set of voltages, as its change from the empty tank's. A NaN in either is missing.

    Each file (.mat, .npz or .nc) holds the currents `Inj`, the channels `Mpat` and the voltages
    `Uel`; a name may end in `ref`. They replace the experiment's `protocol`.

    Args:
        reference: The file of the tank with water alone.
        noise_std: The error of every reading.
        relative_noise: A further error, as a share of the empty tank's reading.
        level: Drop the readings that this level of the challenge, from 1 to 7, leaves out.
    """

    reference: Path | None = None
    noise_std: float = attrs.field(default=0.004, validator=fields.number(above=0))
    relative_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    level: int = attrs.field(
        default=1, validator=[fields.count(at_least=1), fields.number(at_most=7)]
    )

    def read(self, path: Path) -> Recording:
        currents, channels, voltages = _measurement(path)
        if self.reference is None:
            raise InputError(
                f"{path} is imaged by its change from the empty tank, whose file is not named. "
                "Add --set observations.reference=ref.mat"
            )
        empty_currents, empty_channels, empty = _measurement(self.reference)
        if voltages.shape != empty.shape or len(currents) != len(empty_currents):
            raise InputError(
                f"{path} has {_sizes(currents, channels)}, but {self.reference} has "
                f"{_sizes(empty_currents, empty_channels)}. Measure both in the same way."
            )
        change = voltages - empty
        for name, ours, theirs, axis in (
            ("injection", currents, empty_currents, 1),
            ("channel", channels, empty_channels, 0),
        ):
            same = np.abs(ours - theirs).max(axis=0) <= 1e-3 * np.abs(theirs).max(axis=0)
            if (wrong := ~same & ~np.isnan(change).all(axis=axis)).any():
                raise InputError(
                    f"{name} {wrong.argmax() + 1} of {path} is not that of {self.reference}. "
                    "Measure both in the same way, or set its readings to NaN."
                )
        try:
            protocol = Protocol(empty_currents, empty_channels, empty.ravel())
        except InputError as error:
            raise InputError(f"{self.reference}: {error}") from None
        values = np.where(protocol.kept(self.level), change.ravel(), np.nan)
        if np.isnan(values).all():
            raise InputError(f"{path} and {self.reference} have no reading in common: all are NaN.")
        noise = np.hypot(self.noise_std, self.relative_noise * np.nan_to_num(empty.ravel()))
        return Recording([Reading(0.0, values, noise)], tables={"protocol": protocol})


def _measurement(path: Path) -> tuple[Array, Array, Array]:
    """The currents, the channels, and the voltages as (injections, channels)."""
    arrays = {name.lower(): value for name, value in read_arrays(path).items()}
    currents, channels, voltages = (_pick(arrays, name, path) for name in ("Inj", "Mpat", "Uel"))
    if currents.ndim != 2 or channels.ndim != 2 or len(currents) != len(channels):
        raise InputError(
            f"{path}: Inj and Mpat must each have a row for each electrode, but their shapes are "
            f"{currents.shape} and {channels.shape}."
        )
    shape = currents.shape[1], channels.shape[1]
    if voltages.shape == shape[::-1] != shape:
        voltages = voltages.T
    if voltages.shape != shape and not voltages.size == max(voltages.shape, default=1) == np.prod(
        shape
    ):
        raise InputError(
            f"{path}: Uel has the shape {voltages.shape}, but {_sizes(currents, channels)} make "
            f"{shape[0] * shape[1]} readings. Keep them all, with NaN for a missing one."
        )
    # A file of a higher level may blank the patterns that it lacks, as well as their voltages.
    currents, channels = (
        np.where(np.isnan(pattern).any(axis=0), 0.0, pattern) for pattern in (currents, channels)
    )
    taken = np.outer(currents.any(axis=0), channels.any(axis=0))
    return currents, channels, np.where(taken, voltages.reshape(shape), np.nan)


def _pick(arrays: Mapping[str, Any], name: str, path: Path) -> Array:
    value = arrays.get(name.lower(), arrays.get(name.lower() + "ref"))
    if value is None:
        raise InputError(
            f'{path} has no variable "{name}". A tank\'s file holds Inj, Mpat and Uel, and this '
            f"one holds: {', '.join(list(arrays)[:10]) or 'nothing'}."
        )
    if value.dtype.kind not in "biuf" or not 0 < value.size <= _MOST_READINGS:
        raise InputError(
            f"{path}: {name} must hold from 1 to {_MOST_READINGS:,} real numbers, not "
            f"{value.size} of the type {value.dtype}."
        )
    numbers = np.asarray(value, dtype=np.float64)
    if (wild := np.abs(numbers) > _LARGEST).any():
        raise InputError(
            f"{path}: entry {wild.argmax() + 1} of {name} is {numbers[wild][0]:g}. "
            "Write NaN for a missing reading."
        )
    return numbers


def _sizes(currents: Array, channels: Array) -> str:
    return (
        f"{currents.shape[1]} injections and {channels.shape[1]} channels on {len(currents)} "
        "electrodes"
    )
