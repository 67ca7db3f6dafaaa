"""Fits from other starts, since chains that begin at one mode may never find another."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from da_core import Array, FilterError
from da_plugins.inverse.description import Errors
from da_plugins.inverse.fitting import Fit, fit
from da_plugins.inverse.forward import Forward

_MOST_PARAMETERS = 20  # Among more, a few starts would show little.
_PAIRS = 4
_SHARE_OF_RUNS = 0.1
_STEPS = 20
_APART = 4.0  # in spreads, along some component


class Modes(NamedTuple):
    """The fit with the most evidence, and the other modes with their shares of the posterior."""

    best: Fit
    others: Array
    shares: Array

    def missed(self, draws: Array) -> float:
        """The share of the other modes that lie outside the range of these draws."""
        low, high = draws.min(axis=0), draws.max(axis=0)
        return float(self.shares @ ((self.others < low) | (self.others > high)).any(axis=1))


def modes(found: Fit, errors: Errors, rng: Generator) -> Modes:
    """For a few parameters with a stated prior, it spends a share of the runs that are left."""
    problem, fits = found.problem, [found]
    forward, field = problem.forward, problem.field
    each = 0 if forward.max_runs is None else int(_SHARE_OF_RUNS * forward.left / (2 * _PAIRS))
    is_worth = min(found.prior.shape) <= _MOST_PARAMETERS and not found.hierarchy.learns_prior
    if is_worth and not found.is_reduced and each >= 8 * (problem.jacobian_runs + 2):
        drawn = found.prior.draws(_PAIRS, rng)
        for start in problem.state(field.mean + np.vstack([drawn, -drawn])):
            few = Forward(forward.operator, forward.time, forward.rows, each)
            try:
                other = fit(few, field, errors, problem.readings, rng, start, _STEPS)
            except FilterError:  # The operator may not work so far out.
                continue
            finally:
                forward.spend(few.runs)
            if other.converged and all(_are_apart(other, known) for known in fits):
                other.problem.forward = forward
                fits.append(other)
    shares = softmax([each.log_evidence for each in fits])
    best = int(shares.argmax())
    states = np.delete([each.state for each in fits], best, axis=0)
    return Modes(fits[best], states, np.delete(shares, best))


def _are_apart(first: Fit, second: Fit) -> bool:
    spread = np.minimum(first.latent_spread, second.latent_spread)
    return bool((np.abs(first.point.latent - second.point.latent) > _APART * spread).any())
