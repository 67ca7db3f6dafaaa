"""The change of a state since a reference, from the change of its readings.

A change is mostly confined to a part of the state. A prior that is the same everywhere would
explain it with lobes of both signs where the readings see little. So the prior is scaled, point by
point, by the size of the change that the last round found (minimum support).
"""

import attrs
import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from da_core import Array
from da_core.algebra import Factor, FactorSum
from da_plugins.inverse.averaging import Near
from da_plugins.inverse.description import Errors, Field, Term
from da_plugins.inverse.fitting import Fit, fit

# For each round, the share of the largest change from which the prior has its whole spread. At
# first that drives out the lobes, and later it keeps the peak from growing at its flanks' cost.
_SATURATION = 1.0, 0.7, 0.5
_ELSEWHERE = 0.1  # The prior's spread where nothing was found, as a share of its largest.
_LEARNING_ROWS = 500  # The rounds use no more readings than this, and the last fit uses all.


def fit_change(
    near: Near,
    field: Field,
    errors: Errors,
    values: Array,
    rng: Generator,
    start: Array,
    iterations: int = 50,
) -> Fit:
    """The state that has these readings, and differs from `field.mean` in few places.

    The arguments are as for `fit`. `values` should be free of what the operator missed at the
    reference. `start` is only where the search begins, so an error in it is not passed on.
    """
    if callable(errors.shared):  # They hardly depend on a change, so they are found once.
        errors = attrs.evolve(errors, shared=errors.shared(start))
    rows, confined, found = near(start).rows, field, None
    rows = np.flatnonzero(~np.isnan(values)) if rows is None else rows
    some = np.sort(np.random.default_rng(0).permutation(rows)[:_LEARNING_ROWS])
    for saturation in _SATURATION:
        forward = attrs.evolve(near(start), rows=some)
        found = fit(forward, confined, errors, values, rng, found or start, 1 if found else 2)
        start = found.state
        confined = _confined(field, found.point.latent - field.mean, saturation)
    assert found is not None
    if len(some) < len(rows):
        confined, errors = _fixed(confined, errors, found.variances)
    return fit(near(start), confined, errors, values, rng, found, iterations)


def _confined(field: Field, change: Array, saturation: float) -> Field:
    shares = np.clip(change / max(saturation * float(np.abs(change).max()), 1e-300), -1, 1)
    scale = aslinearoperator(sparse.diags_array(np.hypot(shares, _ELSEWHERE)))
    terms = [attrs.evolve(t, part=Factor.of(scale @ Factor.of(t.part).factor)) for t in field.terms]
    return attrs.evolve(field, terms=terms)


def _fixed(field: Field, errors: Errors, learnt: dict[str, float]) -> tuple[Field, Errors]:
    """With nothing left to learn, and the prior as one term."""

    def kept(term: Term) -> Term:
        return attrs.evolve(term, variance=learnt.get(term.name, term.variance), width=0.0)

    terms = list(map(kept, field.terms))
    whole = FactorSum([term.part for term in terms], [term.variance for term in terms])
    shared = () if callable(errors.shared) else errors.shared
    errors = attrs.evolve(errors, noise=[*map(kept, errors.noise)], shared=[*map(kept, shared)])
    return attrs.evolve(field, terms=[Term(whole)], together=0.0), errors
