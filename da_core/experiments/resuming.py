"""Deciding whether a stored run is the one that is being resumed."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from da_core.errors import InputError
from da_core.experiments.description import PROGRAM_FILE, differences
from da_core.experiments.provenance import READINGS_DIGEST
from da_core.experiments.setup import Setup
from da_core.results.blocks import Block


def check_same_run(
    out: Path, stored: Mapping[str, Any], setup: Setup, blocks: Iterable[Block] = ()
) -> None:
    """Refuse, with the difference, a set-up that is not the stored one."""
    apart = {READINGS_DIGEST: None}  # A difference in the readings gets a sentence of its own.
    ours = (k for k in stored if k.startswith(PROGRAM_FILE) and k.endswith(out.name))
    apart |= dict.fromkeys(ours)  # The result may lie among a program's files.
    changes = differences({**stored, **apart}, setup.fingerprint | apart)
    if stored.get(READINGS_DIGEST) != setup.fingerprint.get(READINGS_DIGEST):
        changes.append(f"the readings of {setup.source.name} differ{_where(setup, blocks)}")
    if changes:
        raise InputError(
            f"{out} cannot be resumed, because {'; '.join(changes[:8])}. Put that back, or start "
            "afresh with --overwrite."
        )


def _where(setup: Setup, blocks: Iterable[Block]) -> str:
    """The first reading that is not as the finished cycles saw it."""
    if not setup.source.digest:
        return ""
    rows = (
        row
        for block in blocks
        for row in zip(block["time"].values, block["observed"].values, strict=True)
    )
    place = ""
    for (time, before), (observation, _) in zip(rows, setup.source.steps(), strict=False):
        now = observation.values
        if time != observation.time:
            return f": the row at time {time:.12g} is now at {observation.time:.12g}"
        if before.shape != now.shape:
            return f" at time {time:.12g}"
        if (changed := (before != now) & ~(np.isnan(before) & np.isnan(now))).any():
            index = int(np.argmax(changed))
            names = observation.operator.sensor_names
            sensor = index if names is None else names[index]
            return f": sensor {sensor} at time {time:.12g} was {before[index]} and is {now[index]}"
        place = f" in their noise, or after time {time:.12g}"
    return place
