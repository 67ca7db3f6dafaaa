"""Bounds on a covariance, which a tangent would let grow for ever."""

import numpy as np

from da_core import Array, Belief, Ensemble
from da_core.algebra import centre, reciprocal, squares, triangular
from da_plugins.lowrank.carried.scheme import believed, root_of

_PARTED = 2  # The factor between the members' variances and the root's that shows a runaway.


def know_better(members: Ensemble) -> bool:
    """Whether they are so many that over a long gap their covariance beats a tangent's."""
    return bool(len(members) >= 2 * members.shape[1])


def held_by_members(belief: Belief) -> Belief:
    """A forecast, brought back to its members if its mean or its root has run away from them."""
    assert belief.mean is not None
    assert belief.spread is not None
    members, variances, root = belief.members, belief.spread**2, root_of(belief)
    (mean, anomalies), scatter = centre(members), np.mean((members - belief.mean) ** 2, axis=0)
    if know_better(members) and not len(root.residual):
        rows = triangular(anomalies)
    elif exceeds(scatter, _PARTED * variances) or exceeds(variances, _PARTED * scatter):
        rows = within(root.stacked(), squares(anomalies))
    else:
        return belief
    carried = dict(belief.carried)
    return believed(mean, root.mapped(rows), len(members), carried, belief.diagnostics, members)


def exceeds(variances: Array, first: Array) -> bool:
    """Whether the components' variances are on the whole above their `first` ones."""
    return bool((variances - first).dot(reciprocal(variances + first)) > 0)


def within(rows: Array, variances: Array) -> Array:
    """The root, with each component scaled down to at most these variances."""
    return np.asarray(rows * np.sqrt(np.minimum(variances * reciprocal(squares(rows)), 1.0)))
