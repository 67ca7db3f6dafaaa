"""The mesh that holds a section's state."""

import math
from itertools import pairwise

import numpy as np
import skfem

from da_core import Array, InputError
from da_plugins.elliptic.meshes.simple import check_node_count, positive
from da_plugins.elliptic.tracer.survey import Survey

_MOST_NODES = 200_000


def section(
    survey: Survey, spacing: float | None = None, margin: float | None = None
) -> skfem.Mesh:
    """A mesh of the ground around a survey's electrodes, up to the surface.

    Args:
        survey: The electrodes.
        spacing: The largest distance between nodes along an axis; by default the electrodes'.
        margin: How far the mesh reaches beyond the electrodes; by default 3 of their spacings.
            Below a line of electrodes it reaches down at least a fifth of their length.
    """
    if not isinstance(survey, Survey):
        raise InputError(f"survey must be a Survey, not {type(survey).__name__}.")
    spacing = survey.spacing if spacing is None else positive(spacing, "spacing")
    margin = 3 * survey.spacing if margin is None else positive(margin, "margin")
    x, z = survey.electrodes.T
    bottom = min(z.min() - margin, survey.surface - np.ptp(x) / 5)
    across = np.concatenate([x, [x.min() - margin, x.max() + margin]])
    down = np.concatenate([z, [bottom, survey.surface]])
    return skfem.MeshTri.init_tensor(*_ticks(across, down, spacing))


def _ticks(x: Array, z: Array, spacing: float) -> tuple[Array, Array]:
    check_node_count(math.prod(float(np.ptp(axis)) / spacing + 1 for axis in (x, z)), _MOST_NODES)
    return _through(x, spacing), _through(z, spacing)


def _through(marks: Array, spacing: float) -> Array:
    """Ticks at most `spacing` apart, which pass through those marks that are not crowded."""
    kept = [marks.max()]
    for mark in np.unique(marks)[::-1]:
        if kept[-1] - mark > 0.45 * spacing:
            kept.append(mark)
    if len(kept) > 1:
        kept[-1] = marks.min()
    pieces = [
        np.linspace(low, high, math.ceil((high - low) / spacing - 1e-6), endpoint=False)
        for low, high in pairwise(kept[::-1])
    ]
    return np.concatenate([*pieces, kept[:1]])
