"""The change of a state since a reference, from the change of its readings.

A change is mostly confined to a part of the state. A prior that is the same everywhere would
explain it with lobes of both signs where the readings see little. So the prior is scaled, point by
point, by the size of the change that the last round found (minimum support).
"""

from collections.abc import Callable
from typing import NamedTuple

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
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.thinning import few_of, some_of

# For each round, the share of the largest change from which the prior has its whole spread. At
# first that drives out the lobes, and later it keeps the peak from growing at its flanks' cost.
_SATURATION = 1.0, 0.7, 0.5
_ELSEWHERE = 0.1  # The prior's spread where nothing was found, as a share of its largest.
_OPPOSED = 0.3  # If the state changes one way, this share of a change the other way counts.


class Change(NamedTuple):
    """The problem of one change.

    Args:
        forward: The operator near the reference.
        field: The prior, whose mean is the reference.
        errors: Gives those of the readings, for a state. What an operator misses in a change grows
            with that change, and lies where it does.
    """

    forward: Forward
    field: Field
    errors: Callable[[Array], Errors]


def fit_change(
    near: Near, change: Change, values: Array, rng: Generator, iterations: int, one_way: bool
) -> tuple[Fit, Array]:
    """The state that has these readings, and differs from the reference in few places.

    Beside it comes the state that the prior gives before it is confined. `values` should be free
    of what the operator missed at the reference. `one_way` is as for `Series`.
    """
    field = confined = change.field
    state = field.centre
    forward, found, states = change.forward, None, []
    rows = forward.fitted_rows(values)
    # The rounds use some readings, and the last fit all. Those that changed most are likelier.
    changes = (values - forward.observe(state[None], values)[0])[rows]
    some = rows[some_of(len(rows), few_of(len(rows)), changes)]
    for saturation in _SATURATION:
        few, errors = attrs.evolve(forward, rows=some), change.errors(state)
        found = fit(few, confined, errors, values, rng, found or state, 1 if found else 2)
        states.append(state := found.state)
        confined = _confined(field, found.point.latent - field.mean, saturation, one_way)
        if len(states) == 1:  # A stand-in's error this far from its state would pass for a change.
            forward = near(state)
    assert found is not None
    errors = change.errors(state)
    if len(some) < len(rows):
        confined, errors = _fixed(confined, errors, found.variances)
    return fit(near(state), confined, errors, values, rng, found, iterations), states[0]


def _confined(field: Field, change: Array, saturation: float, one_way: bool) -> Field:
    if one_way:
        change = np.where(change * change[np.abs(change).argmax()] < 0, _OPPOSED, 1.0) * change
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
    shared = errors.shared(field.mean) if callable(errors.shared) else errors.shared
    roots = [term.variance**0.5 * term.part for term in map(kept, shared)]
    shared = [Term(np.hstack(roots))] if roots else []
    errors = attrs.evolve(errors, noise=[*map(kept, errors.noise)], shared=shared)
    return attrs.evolve(field, terms=[Term(whole)], together=0.0, was_learnt=True), errors
