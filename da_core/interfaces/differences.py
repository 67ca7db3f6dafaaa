"""Jacobians by central differences."""

from collections.abc import Callable

import numpy as np

from da_core.arrays import Array, Ensemble


def finite_differences(function: Callable[[Ensemble], Array], ensemble: Ensemble) -> Array:
    """The Jacobian of `function` at each member: (members, outputs, state)."""
    scale = np.abs(ensemble).max(axis=0)
    steps = 6e-6 * np.where(scale > 0, scale, 1.0)
    columns = []
    for index, step in enumerate(steps):
        shift = np.zeros(len(steps))
        shift[index] = step
        columns.append((function(ensemble + shift) - function(ensemble - shift)) / (2 * step))
    return np.stack(columns, axis=-1)
