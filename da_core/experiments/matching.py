"""Matching the names in a file to an operator's sensors."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from da_core.errors import EllidaWarning, InputError, suggestion
from da_core.files.names import normal_name


def positions(
    sensors: Sequence[str], names: Sequence[str], file: str, entry: str
) -> NDArray[np.intp]:
    """Where each sensor stands among a file's `names`. Letter case and spaces need not agree."""
    exact = {name: index for index, name in enumerate(names)}
    loose: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        loose.setdefault(normal_name(name), []).append(index)
    found = []
    for sensor in map(str, sensors):
        candidates = [exact[sensor]] if sensor in exact else loose.get(normal_name(sensor), [])
        if len(candidates) > 1:
            twins = " and ".join(f'"{names[index]}"' for index in candidates)
            raise InputError(f'{file}: {twins} could both be the sensor "{sensor}". Rename one.')
        if not candidates:
            taken = set(map(normal_name, map(str, sensors)))
            spare = [name for name in names if normal_name(name) not in taken]
            hint = f" Of the {entry}s that match no sensor: {suggestion(sensor, spare)}"
            raise InputError(
                f'{file} has no {entry} for the sensor "{sensor}". Name one so, or take the sensor '
                f"out of the sensor list.{hint if spare else ''}"
            )
        found.append(candidates[0])
    if len(set(found)) < len(found):
        twice = names[next(index for index in found if found.count(index) > 1)]
        raise InputError(f'{file}: the {entry} "{twice}" matches two sensors. Rename one of them.')
    if unused := sorted(set(range(len(names))) - set(found)):
        listed = ", ".join(f'"{names[index]}"' for index in unused[:10])
        text = f"{file}: no sensor has the name of the {entry} {listed}, which is left out."
        warnings.warn(text, EllidaWarning, stacklevel=2)
    return np.array(found, dtype=np.intp)
