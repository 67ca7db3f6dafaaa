"""Searches on one linear problem: for a field's shape, and for sharp edges."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator
from scipy.special import expit

from da_core import Array
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.linear import Posterior
from da_plugins.inverse.priors.edges import STAGES
from da_plugins.inverse.thinning import FEW_ROWS

_LARGE = 3e7  # A search takes half as many rows of a Jacobian with so many entries.
_MOST_MOVES = 12
_WORTH_A_MOVE = 1.0  # in log evidence

# Edges gain evidence even on a smooth field, since their weights are fitted to it. These bound
# that gain, for each degree of freedom, under four operators. Between them it is simulated.
_NEVER_SHARP, _ALWAYS_SHARP = 0.45, 1.5
_HOPELESS = -0.15  # after a third of the stages
_NULL_DRAWS = 3
_SUREST = 0.85  # Between the bounds, a field may be neither smooth nor made of patches.
_KEPT_NOISE = 0.3  # How far edges may move the logarithm of the smooth fit's noise variance.
_MARGIN = 2.2  # times the root of the degrees of freedom, which is about the gain's scatter


def if_worthwhile(before: Hierarchy, after: Hierarchy, linear: Linear) -> Hierarchy:
    """`before`, unless `after` has another field or clearly better variances."""
    if after.field is not before.field:
        return after
    some = linear.thinned(before.learning_rows)
    return after if after.score(some) > before.score(some) + _WORTH_A_MOVE else before


def reshaped(hierarchy: Hierarchy, linear: Linear) -> Hierarchy:
    """Climbs through the field's variants for as long as the evidence rises."""
    if hierarchy.field.variants is None:
        return hierarchy
    some = linear.thinned(FEW_ROWS if linear.jacobian.size < _LARGE else FEW_ROWS // 2)
    best = hierarchy.learnt(some, 10)
    score, has_moved = best.score(some), False
    for _ in range(_MOST_MOVES):
        rivals = _variants(best, some)  # One at a time, since each may be large.
        top, rival = max(rivals, key=lambda pair: pair[0], default=(-math.inf, best))
        if top < score + _WORTH_A_MOVE:
            break
        score, best, has_moved = top, rival, True
    return best if has_moved else hierarchy


def _variants(hierarchy: Hierarchy, linear: Linear) -> Iterator[tuple[float, Hierarchy]]:
    own = hierarchy.field
    for field in own.variants() if own.variants else ():
        scale = sum(t.variance for t in own.terms) / sum(t.variance for t in field.terms)
        rival = hierarchy.with_field(attrs.evolve(field, mean=own.mean), scale).learnt(linear, 12)
        yield rival.score(linear), rival


def unstated(stated: Hierarchy, linear: Linear) -> Hierarchy:
    """With the field's rival, which learns all that the user stated of it."""
    if stated.field.rival is None:
        return stated
    field = attrs.evolve(stated.field.rival(), mean=stated.field.mean)
    own = stated.with_field(field, stated.with_field(field).matched_scale(linear))
    return reshaped(own.learnt(linear, 25), linear).learnt(linear, 25)


def with_edges(hierarchy: Hierarchy, departure: Array) -> Hierarchy:
    """With the field's `sharp` terms in place of its own, and edges from a smooth estimate."""
    field = hierarchy.field
    sharp = attrs.evolve(field, terms=field.sharp or (), together=0.0, sharp=None, variants=None)
    edges = hierarchy.with_field(sharp).edges[0]
    typical = float(np.mean(edges.differences(departure) ** 2)) if field.sharp_relative else 1.0
    # Edges that are fitted to the readings would explain a part of their noise too.
    pairs = zip(hierarchy.noise, hierarchy.variances[2].tolist(), strict=True)
    noise = [attrs.evolve(t, variance=v, width=min(t.width, _KEPT_NOISE)) for t, v in pairs]
    hierarchy = attrs.evolve(hierarchy, noise=noise)
    return hierarchy.with_field(sharp, max(typical, 1e-200)).reweighted(departure)


def sharpened(hierarchy: Hierarchy, linear: Linear, stages: int, rng: Generator) -> Hierarchy:
    """After so many more reweightings of its edges."""
    few, some = hierarchy.projected(linear, rng) if stages > 1 else (hierarchy, linear)
    few = _reweighted(few, some, stages, rng)
    logs = np.append(few.logs, hierarchy.logs[len(few.logs) :])
    return attrs.evolve(hierarchy, field=few.field, logs=logs)


def _reweighted(hierarchy: Hierarchy, linear: Linear, stages: int, rng: Generator) -> Hierarchy:
    for _ in range(stages):
        posterior = (hierarchy := hierarchy.learnt(linear, 2)).posterior(linear)
        hierarchy = hierarchy.reweighted(_mean(posterior, linear), posterior, rng)
    return hierarchy.learnt(linear, 2)


def chance_of_edges(smooth: Hierarchy, linear: Linear, rng: Generator) -> float:
    """From how much better edges explain these readings than they do those of a smooth field."""
    smooth, linear = smooth.projected(linear, rng)
    posterior = smooth.posterior(linear)
    dof = float(posterior.leverages.sum())
    gain, margin = _gain(smooth, linear, rng, _HOPELESS * dof), _MARGIN * math.sqrt(dof)
    if gain <= max(_NEVER_SHARP * dof, margin / 2) or gain > _ALWAYS_SHARP * dof + margin:
        return float(gain > _ALWAYS_SHARP * dof + margin)
    chance = []
    for _ in range(_NULL_DRAWS):
        readings = linear.jacobian @ smooth.prior.draws(1, rng)[0]
        readings += np.sqrt(posterior.noise) * rng.standard_normal(len(readings))
        readings += posterior.shared @ rng.standard_normal(posterior.shared.shape[1])
        null = attrs.evolve(linear, innovation=readings)
        chance.append(_gain(smooth.learnt(null, 4), null, rng))
        if not 0 < gain - np.mean(chance) < 2.5 * margin:
            break
    return _SUREST * float(expit(4 * ((gain - np.mean(chance)) / margin - 1)))


def _gain(smooth: Hierarchy, linear: Linear, rng: Generator, hopeless: float = -math.inf) -> float:
    posterior = smooth.posterior(linear)
    before = posterior.log_evidence(linear.innovation)
    sharp, gain = with_edges(smooth, _mean(posterior, linear)), 0.0
    for stages in (STAGES // 3, STAGES - STAGES // 3 - 1):
        sharp = _reweighted(sharp, linear, stages, rng)
        if (gain := sharp.posterior(linear).log_evidence(linear.innovation) - before) < hopeless:
            break
    return gain


def _mean(posterior: Posterior, linear: Linear) -> Array:
    return np.asarray(posterior.gain(linear.innovation[None])[0])
