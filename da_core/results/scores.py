"""A cycle's scores against the truth."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from da_core import shapes
from da_core.arrays import Array, Ensemble, as_floats
from da_core.compiled import kernel
from da_core.ensembles import all_finite
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.variables import Variable
from da_core.pieces import NORMAL_95


def score(
    model: StateSpaceModel,
    ensemble: Ensemble,
    mean: Array,
    spread: Array,
    given: ArrayLike,
    outputs: dict[str, Any],
) -> Array:
    """Add the scores against the truth's nearest form to `outputs`, and return it as given."""
    truth = as_floats(given, "the truth")
    if truth.shape != mean.shape or not all_finite(truth[None]):
        raise InputError(
            f"the truth must be {len(mean)} finite numbers, like a member, but has the shape "
            f"{truth.shape} and the sum {truth.sum()}."
        )
    ranks = np.zeros(len(mean), dtype=np.int32)
    ordered = ensemble.copy()
    ordered.sort(axis=0)
    nearest = model.nearest_equivalent(row := truth[None], mean[None])
    if nearest is not row:
        nearest = shapes.returned_ensemble(nearest, row.shape, model, "nearest_equivalent")
        if (nearest != row).any():
            outputs["nearest_truth"] = Variable(("state",), nearest[0].copy())
    scores = _scores(ordered, mean, spread, nearest[0], ranks)
    outputs["error"], outputs["crps"], outputs["coverage"] = scores
    outputs["truth"] = Variable(("state",), truth.copy())
    outputs["truth_rank"] = Variable(("state",), ranks)
    return truth


@kernel(nogil=False, _nrt=False)
def _scores(
    ordered: Ensemble, mean: Array, spread: Array, truth: Array, ranks: NDArray[np.int32]
) -> tuple[float, float, float]:
    """The RMS error, the mean CRPS, and the share of components inside their 90% interval.

    Each column of `ordered` is sorted. `ranks`, zero on entry, counts the members below the truth.
    """
    members, size = ordered.shape
    crps = 0.0
    for i in range(members):
        # In sorted order, the sum over pairs in E|X − y| − E|X − X′| / 2 takes a single pass.
        weight = (2 * i + 1 - members) / members
        for j in range(size):
            offset = ordered[i, j] - truth[j]
            crps += abs(offset) - weight * offset
            ranks[j] += offset < 0
    squares = covered = 0.0
    for j in range(size):
        squares += (mean[j] - truth[j]) ** 2
        covered += abs(mean[j] - truth[j]) <= NORMAL_95 * spread[j]
    return math.sqrt(squares / size), crps / (members * size), covered / size


def relabelled_spread(model: StateSpaceModel, ensemble: Ensemble) -> float:
    """The share of the members' spread that is left when each takes the form nearest the mean."""
    means = np.broadcast_to(ensemble.mean(axis=0), ensemble.shape)
    given = ensemble.copy()
    if (nearest := model.nearest_equivalent(given, means.copy())) is given:
        return 1.0
    nearest = shapes.returned_ensemble(nearest, ensemble.shape, model, "nearest_equivalent")
    whole = float(ensemble.var(axis=0).sum())
    return math.sqrt(nearest.var(axis=0).sum() / whole) if whole else 1.0
