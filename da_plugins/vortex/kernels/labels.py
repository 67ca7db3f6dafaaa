"""Putting the elements of a state in the order of another's."""

import numpy as np

from da_core import Ensemble
from da_core.compiled import kernel
from da_plugins.vortex.kernels.inlining import inlined


def relabel(states: Ensemble, references: Ensemble, vortices: int) -> Ensemble:
    """The order of least squared distance in x, y and strength. A vortex never becomes a source."""
    if states.shape != references.shape:
        raise ValueError(f"states of shape {states.shape} need as many references.")
    if _in_order(states, references):
        return states
    from scipy.optimize import linear_sum_assignment

    own, wanted = (x.reshape(len(x), -1, 3) for x in (states.copy(), references))
    for kind in (slice(0, vortices), slice(vortices, None)):
        costs = np.square(wanted[:, kind, None] - own[:, None, kind]).sum(axis=3)
        for row in np.flatnonzero(np.isfinite(costs).all(axis=(1, 2))) if costs.size else ():
            own[row, kind] = own[row, kind][linear_sum_assignment(costs[row])[1]]
    return own.reshape(states.shape)


@kernel(_nrt=False)
def _in_order(states: Ensemble, references: Ensemble) -> bool:
    """A quick test: is each element nearest to its own reference? It may err towards no."""
    for row in range(len(states)):
        for i in range(0, states.shape[1], 3):
            own = _apart(states, references, row, i, i)
            for j in range(0, states.shape[1], 3):
                if _apart(states, references, row, i, j) < own:
                    return False
    return True


@inlined
def _apart(a: Ensemble, b: Ensemble, row: int, i: int, j: int) -> float:
    x, y, amount = (
        a[row, i] - b[row, j],
        a[row, i + 1] - b[row, j + 1],
        a[row, i + 2] - b[row, j + 2],
    )
    distance: float = x * x + y * y + amount * amount
    return distance
