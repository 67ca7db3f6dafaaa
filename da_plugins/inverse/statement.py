"""From a user's prior, noise and operator to the terms that `fit` takes."""

from collections.abc import Callable, Sequence
from functools import partial

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    InputError,
    Observation,
    ObservationOperator,
    Prior,
    StackedOperator,
    StudentNoise,
    UnstatedNoise,
)
from da_core.algebra import DenseFactor, reciprocal
from da_plugins.inverse.description import Errors, Field, Term

# An unstated noise is first taken as this share of the readings' scatter. It may be ten times more
# or less by one standard deviation, and is never below the last share.
_FIRST_NOISE, _NOISE_WIDTH, _LEAST_NOISE = 0.03, 4.6, 1e-6
_DRAWS, _MOST_NUMBERS = 4000, 2e7


def field_of(prior: Prior, rng: Generator) -> Field:
    """Its own description, or else its mean and covariance, or else those of its draws."""
    if (description := getattr(prior, "description", None)) is not None:
        field: Field = description()
        return field
    size, mean = prior.sample(2, rng).shape[1], getattr(prior, "mean", None)
    if prior.covariance is not None and mean is not None and not callable(mean):
        return Field(np.asarray(mean, np.float64) + np.zeros(size), [Term(prior.covariance)])
    drawn = field_of_draws(prior.sample(int(np.clip(_MOST_NUMBERS / size, 100, _DRAWS)), rng))
    return drawn if prior.covariance is None else Field(drawn.mean, [Term(prior.covariance)])


def field_of_draws(draws: Array) -> Field:
    mean = draws.mean(axis=0)
    return Field(mean, [Term(DenseFactor((draws - mean) / (len(draws) - 1) ** 0.5))])


def errors_of(observation: Observation, outliers: bool) -> Errors:
    noise, count = observation.noise, len(observation.values)
    floor, levels, fixed = noise.std**2 * np.ones(count), [], []
    if isinstance(noise, UnstatedNoise):
        levels = _levels(observation)
        floor = (
            np.sum([term.variance * term.part for term in levels], axis=0)
            * (_LEAST_NOISE / _FIRST_NOISE) ** 2
        )
    elif noise.cov is not None:  # As much as can be is independent, and the rest is shared.
        units = reciprocal(noise.std)
        floor = floor * 0.99 * np.linalg.eigvalsh(noise.cov * np.outer(units, units))[0]
        fixed = [Term(np.linalg.cholesky(noise.cov - np.diag(floor)))]
    declared = declared_errors(observation.operator, observation.time)
    shared = fixed if declared is None else lambda state: [*fixed, *declared(state)]
    return Errors(floor, levels, shared, outliers)


def as_asked(errors: Errors, observation: Observation) -> Errors:
    """With the noise's heavy tails, and the run's `reject`."""
    return attrs.evolve(errors, dof=dof_of(observation), reject=observation.workspace.reject)


def dof_of(observation: Observation) -> float | None:
    """The degrees of freedom of its noise, if that has heavy tails."""
    noise = observation.noise
    return noise.dof if isinstance(noise, StudentNoise | UnstatedNoise) else None


def _levels(observation: Observation) -> list[Term]:
    """A level to learn for the readings of each unit."""
    values, units = observation.values, observation.operator.sensor_units
    kinds = np.full(len(values), "") if units is None else np.array([str(unit) for unit in units])
    levels = []
    for kind in np.unique(kinds):
        size = _scatter(values[(kinds == kind) & ~np.isnan(values)])
        part = (kinds == kind).astype(np.float64)
        levels.append(Term(part, (_FIRST_NOISE * size) ** 2, _NOISE_WIDTH, f"noise {kind}".strip()))
    return levels


def _scatter(values: Array) -> float:
    """A size above 0, which one wild reading does not rule."""
    if not len(values):
        return 1.0
    nearest = np.sort(np.abs(values - np.median(values)))[: len(values) * 9 // 10 + 1]
    return float(nearest.mean() or np.abs(values).max() or 1.0)


def declared_errors(
    operator: ObservationOperator, time: float
) -> Callable[[Array], Sequence[Term]] | None:
    """The operator's `shared_errors`, also from within a stack, a subset or another wrapper."""
    if hasattr(type(operator), "shared_errors"):
        return lambda state: operator.shared_errors(state, time)  # type: ignore[attr-defined]
    if isinstance(operator, StackedOperator):
        parts = [declared_errors(part, time) for part in operator.operators]
        return partial(_stacked, operator, parts) if any(parts) else None
    inner = getattr(operator, "operator", None)
    if (
        not isinstance(inner, ObservationOperator)
        or (within := declared_errors(inner, time)) is None
    ):
        return None
    kept = getattr(operator, "kept", slice(None))
    return lambda state: [attrs.evolve(t, part=np.asarray(t.part)[kept]) for t in within(state)]


def _stacked(
    stack: StackedOperator, parts: Sequence[Callable[[Array], Sequence[Term]] | None], state: Array
) -> list[Term]:
    declared = [() if part is None else part(state) for part in parts]
    counts = [
        len(terms[0].part) if terms else len(operator.sensor_names or ())
        for terms, operator in zip(declared, stack.operators, strict=True)
    ]
    if not all(counts):
        raise InputError(
            f"part {counts.index(0)} of the stack has no sensor_names, so the shared errors of the "
            "other parts cannot be placed among the readings. Give it sensor_names."
        )
    ends = np.cumsum(counts)
    return [
        attrs.evolve(term, part=np.pad(term.part, ((end - count, ends[-1] - end), (0, 0))))
        for terms, count, end in zip(declared, counts, ends, strict=True)
        for term in terms
    ]
