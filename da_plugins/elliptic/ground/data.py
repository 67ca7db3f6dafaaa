"""The data of an inversion: readings, with those of the same four electrodes taken together."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from da_core import Array
from da_plugins.elliptic.fem.system import Indices

_FEWEST_PAIRS = 10


class Data(NamedTuple):
    """One datum for each set of readings that reciprocity says are equal.

    Args:
        rows: A reading of the survey that stands for each datum.
        values: The mean of its readings.
        stated: Their stated variance.
        repeatability: The variance of that mean, from how well such readings agree.
        of_reading: The datum of each reading that was given.
        law: (a, b), where a reading's variance is a + b / R². Zeros if few readings are repeated.
    """

    rows: Indices
    values: Array
    stated: Array
    repeatability: Array
    of_reading: Indices
    law: Array


def kinds(quadrupoles: Array) -> Indices:
    """A number for each reading, shared by its repeats and its reciprocals."""
    pairs = np.sort(quadrupoles.astype(np.intp).reshape(-1, 2, 2), axis=2)
    keys = np.sort(pairs[..., 0] * (pairs.max() + 1) + pairs[..., 1], axis=1)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def merged(kind: Indices, rows: Indices, values: Array, stated: Array, sizes: Array) -> Data:
    """The data from `values` at these rows of the survey. `sizes` are their ln(abs(R))."""
    _, first, group, counts = np.unique(kind[rows], True, True, True)
    means = np.bincount(group, values) / counts
    scatter = np.bincount(group, (values - means[group]) ** 2) / np.maximum(counts - 1, 1)
    shapes = np.column_stack([np.ones(len(first)), np.exp(-2 * sizes[first])])
    law = _law(shapes[scatter > 0], scatter[scatter > 0])
    # Readings that disagree far more than the law allows speak for themselves.
    variance = np.maximum(shapes @ law, scatter * (scatter > 9 * shapes @ law)) / counts
    return Data(rows[first], means, np.bincount(group, stated) / counts, variance, group, law)


def _law(shapes: Array, scatter: Array) -> Array:
    """Fit to the medians in bins of resistance, so that bad pairs have no say."""
    if len(scatter) < _FEWEST_PAIRS:
        return np.zeros(2)
    bins = np.array_split(np.argsort(shapes[:, 1]), min(len(scatter) // 5, 8))
    typical = np.array([np.median(shapes[each], axis=0) for each in bins])
    variances = np.array([np.median(scatter[each]) for each in bins]) / 0.455  # χ²'s median
    scaled = typical / variances[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    return np.asarray(nnls(scaled / norms, np.ones(len(bins)))[0] / norms)
