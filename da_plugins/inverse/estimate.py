"""The answer to a static problem: the Gaussian about the mode, or the chains' draws."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble, Expectation, GaussianNoise, Hindsight, Workspace
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.gaussian_check import GaussianTest
from da_plugins.inverse.linear import blocks
from da_plugins.inverse.sampling.chains import Sample, can_sample
from da_plugins.inverse.sampling.diagnostics import effective_size, r_hat
from da_plugins.inverse.sampling.running import sampled

# The draws replace a Gaussian that passed its test, and one that failed, if the typical component
# has so many effective ones.
_BETTER_THAN_PASSED, _BETTER_THAN_FAILED = 100, 10


class Estimate(NamedTuple):
    """`predicted` and `reading_variance` have the shared errors in them, but no noise."""

    mean: Array
    spread: Array
    members: Ensemble
    predicted: Array
    reading_variance: Array
    chains: dict[str, Any]


def estimate(
    found: Fit, test: GaussianTest, count: int, workspace: Workspace, rng: Generator
) -> Estimate:
    """With `count` members. Runs that are left go to the chains, unless the Gaussian is exact."""
    is_exact = test.is_exact and (found.hierarchy.field.bounds is None or found.cut is not None)
    if not is_exact and can_sample(found):
        sample = sampled(found, workspace, int(rng.integers(2**63)))
        enough = _BETTER_THAN_PASSED if test.passed else _BETTER_THAN_FAILED
        if sample is not None:
            drawn = _of_sample(found, sample, count)
            if np.median(drawn.chains["effective_size"]) >= enough:
                return drawn
    (mean, spread), members = found.moments(), found.draws(count, rng)
    if found.hierarchy.field.bounds is None:
        members += mean - members.mean(axis=0)
    predicted = found.predicted + found.shared
    return Estimate(mean, spread, members, predicted, found.reading_variance(), {})


def hindsight(found: Fit, answer: Estimate, reject: float | None) -> Hindsight:
    """Each fitted reading is expected from all the others, and any other from the posterior."""
    rows, (errors, variances) = found.problem.fitted_readings, found.left_out()
    mean, variance = answer.predicted.copy(), answer.reading_variance.copy()
    mean[rows], variance[rows] = (
        found.problem.readings[rows] - errors,
        variances - found.noise[rows],
    )
    noise = GaussianNoise(np.sqrt(found.noise / np.nan_to_num(found.weights, nan=1.0)))
    expected = Expectation(mean, np.sqrt(variance)[None])
    return Hindsight(answer.predicted, expected, noise, found.rejected(reject))


def _of_sample(found: Fit, sample: Sample, count: int) -> Estimate:
    draws, size = sample.draws, sample.draws.shape[2]
    chains: dict[str, Any] = {"draws": draws, "divergent": sample.divergent}
    for name, measure in ("effective_size", effective_size), ("r_hat", r_hat):
        parts = blocks(size, 8 * draws[..., 0].size)
        chains[name] = np.concatenate([measure(draws[..., part]) for part in parts])
    every = draws.reshape(-1, size)
    members = every[np.linspace(0, len(every) - 1, count).round().astype(np.intp)]
    has_shared = bool(found.hierarchy.shared)  # The chains know it only as part of the noise.
    variance = found.reading_variance() if has_shared else sample.reading_variance
    moments = every.mean(axis=0), every.std(axis=0, ddof=1)
    return Estimate(*moments, members, sample.predicted + found.shared, variance, chains)
