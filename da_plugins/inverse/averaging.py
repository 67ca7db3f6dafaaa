"""Model averaging: fits under several priors, whose disagreement is part of the spread."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from da_core import Array, Ensemble
from da_plugins.inverse.description import Errors, Field, Term
from da_plugins.inverse.fitting import Fit, fit
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.thinning import MOST_ROWS, some_of

Near = Callable[[Array], Forward]
"""Gives the operator for states near this one. It may be a quick stand-in that is exact there."""

_FIRST_STEPS = 3  # After these, the state is far from the start, and a stand-in is made anew.
_KEPT = 0.3  # The width that is left to a term whose variance the first fit has learnt.
# A prior that is fitted to the readings overstates its evidence by more, the more there are. So a
# difference counts as one unit for each so many of them. Chosen on simulated resistivity surveys.
_READINGS_PER_UNIT = 10


@attrs.frozen(eq=False, slots=False)
class Average:
    """Fits of the same readings, with the probability of each."""

    fits: Sequence[Fit]
    weights: Array

    @property
    def best(self) -> Fit:
        return self.fits[int(self.weights.argmax())]

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the spread. The latter counts all fits alike, as the weights are unsure."""
        means, spreads = np.array([each.moments() for each in self.fits]).swapaxes(0, 1)
        mean = self.weights @ means
        return mean, np.sqrt((spreads**2 + (means - mean) ** 2).mean(axis=0))

    @cached_property
    def predicted(self) -> Array:
        """All readings, with the errors that they share."""
        return np.asarray(self.weights @ [each.expected for each in self.fits])

    def reading_variance(self) -> Array:
        """That of `predicted`, with no noise."""
        apart = [(each.expected - self.predicted) ** 2 for each in self.fits]
        return np.asarray(self.best.reading_variance() + np.mean(apart, axis=0))

    @property
    def log_evidence(self) -> float:
        return float(self.weights @ [each.log_evidence for each in self.fits])

    def draws(self, count: int, rng: Generator) -> Ensemble:
        """From each fit in turn."""
        drawn = [each.draws(math.ceil(count / len(self.fits)), rng) for each in self.fits]
        return np.stack(drawn, axis=1).reshape(-1, drawn[0].shape[1])[:count]


def average(
    near: Near,
    fields: Sequence[Field],
    errors: Errors,
    values: Array,
    rng: Generator,
    iterations: int = 50,
) -> Average:
    """Fit the readings under each of several priors. The arguments are as for `fit`.

    The first should be smooth. The others start from its fit, which gives them their first edges,
    their shared errors, and the variances of the terms that have the same names. A field's
    `penalty` is how much less likely it is beforehand, as a logarithm.
    """
    field, steps = fields[0], min(_FIRST_STEPS, iterations)
    start = field.centre
    forward, rough = near(start), errors
    some = rows = forward.fitted_rows(values)
    if iterations > steps and len(rows) > 2 * errors.learning_rows:  # The first steps are rough.
        some = rows[some_of(len(rows), max(errors.learning_rows, len(rows) // 3))]
        forward = attrs.evolve(forward, rows=some)
        if callable(errors.shared):
            rough = attrs.evolve(errors, shared=errors.shared(start))
    first = fit(forward, field, rough, values, rng, iterations=steps)
    if iterations > steps:
        rest = fit(near(first.state), field, errors, values, rng, first, iterations - steps)
        first = attrs.evolve(rest, steps=first.steps + rest.steps)
    learnt, fits, forward = first.variances, [first], near(first.state)

    def kept(term: Term) -> Term:
        if term.name not in learnt:
            return term
        return attrs.evolve(term, variance=learnt[term.name], width=min(term.width, _KEPT))

    shared = [kept(attrs.evolve(t, part=t.part[: len(values)])) for t in first.hierarchy.shared]
    errors = attrs.evolve(errors, shared=shared)
    for field in fields[1:]:
        other = attrs.evolve(field, terms=[*map(kept, field.terms)])
        before = first
        if len(some) < len(rows) > MOST_ROWS:  # Only the last steps need to be costly.
            few = attrs.evolve(forward, rows=some)
            before = fit(few, other, errors, values, rng, first, steps)
            other = before.hierarchy.field
        fits.append(fit(forward, other, errors, values, rng, before, iterations))
    unit = max(1.0, len(first.problem.fitted) / _READINGS_PER_UNIT)
    scores = [each.log_evidence / unit - f.penalty for each, f in zip(fits, fields, strict=True)]
    return Average(fits, softmax(scores))
