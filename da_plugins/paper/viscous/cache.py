"""Keeps each solution of the patch in the user's cache folder."""

import contextlib
import functools
import logging
import os
import sys
import warnings
from pathlib import Path

import attrs
import numpy as np

from da_core import EllidaError, EllidaWarning, InputError, read_arrays, replacing
from da_plugins.paper.viscous.history import HEIGHT, SPACING, VISCOSITY, PatchHistory, solve_patch

# Raise this whenever a change to the solver or to `PatchHistory` changes what is stored.
_VERSION = 1


def patch_history(
    spacing: float = SPACING, viscosity: float = VISCOSITY, height: float = HEIGHT
) -> PatchHistory:
    """The solution for these settings. It is computed if the cache has no sound copy."""
    name = (
        f"viscous-patch-v{_VERSION}-{float(spacing)!r}-{float(viscosity)!r}-{float(height)!r}.npz"
    )
    return _history(cache_folder() / name, spacing, viscosity, height)


def cache_folder() -> Path:
    """`ELLIDA_CACHE` if it is set, and otherwise `ellida` in the platform's cache folder."""
    if chosen := os.environ.get("ELLIDA_CACHE"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base, "ellida")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "ellida"


@functools.lru_cache(maxsize=2)
def _history(path: Path, spacing: float, viscosity: float, height: float) -> PatchHistory:
    with contextlib.suppress(InputError, TypeError, OSError):  # Absent or damaged.
        return PatchHistory(**read_arrays(path))
    logging.getLogger("ellida").warning("Solving for the viscous patch. Later runs reuse it.")
    history = solve_patch(spacing, viscosity, height)
    try:
        with replacing(path) as draft:
            np.savez(draft, **attrs.asdict(history))
    except (EllidaError, OSError):
        warnings.warn(
            f"cannot write {path}, so each process will solve for the viscous "
            "patch again. Set ELLIDA_CACHE to a folder that you can write.",
            EllidaWarning,
            stacklevel=1,
        )
    return history
