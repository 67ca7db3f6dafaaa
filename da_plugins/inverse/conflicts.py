"""Tests of what the user stated: how much more evidence the readings give to something else."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from da_core import Array
from da_plugins.inverse import learning
from da_plugins.inverse.description import Term
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.priors.splines import SplineField, correlation_lengths

_FREE = 5.0  # The standard deviation of the logarithm of a factor that is set free.
_STEPS = 25
_MOST_ROWS = 600


class Conflict(NamedTuple):
    """The factors on the stated spreads that the readings ask for, and the evidence gained."""

    prior_factor: float
    noise_factor: float
    gain: float


def understated(found: Fit) -> Conflict | None:
    """Only a wider prior or more noise counts as a gain: a cautious statement is no fault."""
    stated, linear = found.hierarchy, _fewer(found)
    free = _with_free_prior(stated)
    if not stated.noise:
        shape = np.where(np.arange(len(stated.floor)) < len(found.predicted), stated.floor, 0.0)
        noise, logs = [Term(shape, 1.0, _FREE)], np.append(free.logs, 0.0)
        free = attrs.evolve(free, noise=noise, floor=stated.floor - (1 - 1e-6) * shape, logs=logs)
    if free is stated:
        return None
    best = free.learnt(linear, _STEPS)
    noise_factor = 1.0 if stated.noise else math.exp(best.logs[-1] / 2)
    if noise_factor < 1:  # Less noise would ask more of the prior than the stated problem does.
        free = _with_free_prior(stated)
        best = free.learnt(linear, _STEPS)
    factors = np.exp((best.logs - free.logs) / 2)
    fixed = [k for k, term in enumerate(stated.field.terms) if not term.width]
    wider = attrs.evolve(best, logs=np.maximum(best.logs, free.logs))
    gain = _evidence(wider, linear) - _evidence(stated, linear)
    return Conflict(factors[fixed[0]] if fixed else 1.0, noise_factor, gain)


def rival(found: Fit) -> tuple[Hierarchy, float] | None:
    """The field that the readings choose, and its gain over the stated one at its best size."""
    stated, linear = found.hierarchy, _fewer(found)
    if stated.field.rival is None or found.is_reduced or found.is_sharp:
        return None
    own = learning.unstated(stated, linear)
    scaled = _with_free_prior(stated).learnt(linear, _STEPS)
    return own, _evidence(own, linear) - _evidence(scaled, linear)


def size_and_lengths(hierarchy: Hierarchy) -> tuple[float, Array] | None:
    """The standard deviation and the correlation lengths of a `FieldPrior`'s smooth field."""
    pairs = [
        (term.part, variance)
        for term, variance in zip(hierarchy.field.terms, hierarchy.variances[0], strict=True)
        if isinstance(term.part, SplineField) and np.isfinite(term.part.widths).all()
    ]
    if not pairs:
        return None
    variances = np.array([variance for _, variance in pairs])
    return math.sqrt(variances.sum()), correlation_lengths([part for part, _ in pairs], variances)


def _with_free_prior(stated: Hierarchy) -> Hierarchy:
    """With one factor to learn on all of the prior's fixed terms."""
    is_fixed = np.array([not term.width for term in stated.field.terms])
    if not is_fixed.any():
        return stated
    terms = [term if term.width else attrs.evolve(term, width=0.01) for term in stated.field.terms]
    together = np.where(np.outer(is_fixed, is_fixed), _FREE**2, 0.0)
    together += np.outer(~is_fixed, ~is_fixed) * stated.field.together
    return attrs.evolve(stated, field=attrs.evolve(stated.field, terms=terms, together=together))


def _fewer(found: Fit) -> Linear:
    is_large = found.linear.jacobian.shape[1] > _MOST_ROWS
    return found.linear.thinned(_MOST_ROWS) if is_large else found.linear


def _evidence(hierarchy: Hierarchy, linear: Linear) -> float:
    return hierarchy.posterior(linear).log_evidence(linear.innovation)
