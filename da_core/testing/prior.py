"""The checks of a prior."""

import numpy as np

from da_core.algebra.priors import stated_mean
from da_core.arrays import Array, Ensemble
from da_core.interfaces.covariance import Covariance, Prior
from da_core.testing.subject import ROUNDING, Subject, worst

_AXES = ("member", "state component")
_DRAWS = 400


def check_prior(prior: Prior, *, tolerance: float | None = None) -> None:
    """Check a prior's `sample`, and that its `covariance`, if it has one, is that of its draws.

    Returns nothing, or raises `AssertionError` with what is wrong and where.

    Args:
        prior: The prior.
        tolerance: How far the spread of 400 draws may be from the covariance's, as a share of it.
            By default the prior's `check_tolerance`, or 0.2.
    """
    subject = Subject(prior)
    subject.require(Prior)
    tolerance = subject.tolerance(tolerance, 0.2)

    def sample(target: Subject, members: int = 5, seed: int = 0, size: int | None = None) -> Array:
        draws = target.call("sample", members, np.random.default_rng(seed))
        return target.array("sample", draws, _AXES, (members, size))

    returned = sample(subject)
    first = returned.copy()
    size = first.shape[1]
    other = sample(subject, seed=1, size=size)
    subject.keeps("sample", returned, first)
    if (first == first[0]).all() and (other != first).any():
        subject.fail("sample", "gives all members the same draw. Draw for each.")
    subject.repeats("sample", sample, first, _AXES)
    sample(subject, members=1, size=size)  # As for the truth of a twin experiment.
    with subject.running("covariance"):
        covariance = prior.covariance
    if covariance is not None:
        draws = sample(subject, _DRAWS, size=size)
        _check_covariance(subject, covariance, draws, tolerance)
        if (mean := stated_mean(prior, size)) is not None:
            allowed = 1.5 * tolerance * draws.std(axis=0) + ROUNDING * np.abs(mean)
            if (index := worst(found := draws.mean(axis=0), mean, allowed)) is not None:
                subject.fail(
                    "mean",
                    f"is not that of the draws: it gives state component {index[0]} the mean "
                    f"{mean[index]:.3g}, and `sample` gives {found[index]:.3g}.",
                )


def _check_covariance(
    subject: Subject, covariance: Covariance, draws: Ensemble, tolerance: float
) -> None:
    if not isinstance(covariance, Covariance):
        subject.fail("covariance", f"is a {type(covariance).__name__}, not a da_core.Covariance.")
    size, spread = draws.shape[1], draws.std(axis=0)
    # Some single components, then mixtures of all, which feel the correlations.
    picked = np.unique(np.linspace(0, size - 1, 20).astype(int))
    singles = np.zeros((size, len(picked)))
    singles[picked, np.arange(len(picked))] = 1.0
    varying = spread > ROUNDING * np.abs(draws[0])
    weights = np.divide(1, spread, out=np.zeros(size), where=varying)[:, None]
    mixtures = weights * np.random.default_rng(0).standard_normal((size, 4))
    directions = np.hstack([singles, weights, mixtures])
    with subject.running("covariance"):
        rows = covariance.factor.shape[0]
    if rows != size:
        subject.fail("covariance", f"is for {rows} components, but a draw has {size}.")
    with subject.running("covariance.factor"):
        stated = np.linalg.norm(covariance.factor.rmatmat(directions), axis=0)
    drawn = (draws @ directions).std(axis=0, ddof=1)
    allowed = tolerance * stated + ROUNDING * np.abs(draws[0]) @ np.abs(directions)
    if (index := worst(drawn, stated, allowed)) is not None:
        (k,) = index
        what = f"state component {picked[k]}" if k < len(picked) else "a sum of the components"
        subject.fail(
            "covariance",
            f"is not that of the draws: it gives {what} the standard deviation {stated[k]:.3g}, "
            f"and `sample` gives {drawn[k]:.3g}.",
        )
