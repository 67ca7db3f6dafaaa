"""How well chains have mixed, by the rank-normalized measures of Vehtari et al. (2021)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from da_core import Array


def effective_size(draws: Array) -> Array:
    """For each component of (chain, draw, state), the independent draws that they are worth."""
    scores = _normal_scores(_halves(draws))
    chains, count, size = scores.shape
    spectra = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * count, axis=1)
    covariances = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0), axis=0)[:count] / count
    within, total = _variances(scores)
    correlations = 1 - (within - covariances) / total
    # Geyer's rule: the sums of successive pairs are positive and fall, until noise takes over.
    pairs = correlations[: count // 2 * 2].reshape(-1, 2, size).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return np.asarray(chains * count / np.maximum(time, 1 / np.log10(chains * count)))


def r_hat(draws: Array) -> Array:
    """For each component, the spread of all the chains over that within one. It tends to 1."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = [_variances(_normal_scores(each)) for each in (halves, folded)]
    return np.asarray(np.sqrt(np.max([total / within for within, total in variances], axis=0)))


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return np.asarray(ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape))


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within a chain, and of all. A component that is fixed gets the same tiny one for both."""
    within, count = draws.var(axis=1, ddof=1).mean(axis=0), draws.shape[1]
    total = within * (count - 1) / count + draws.mean(axis=1).var(axis=0, ddof=1)
    return np.maximum(within, 1e-12), np.maximum(total, 1e-12)
