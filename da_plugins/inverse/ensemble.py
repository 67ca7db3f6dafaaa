"""For an operator with no Jacobian: the cheaper of differences and an ensemble of directions."""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, InputError, jacobian_runs
from da_core.algebra import DenseFactor, Factor, FactorSum, reciprocal, squares
from da_plugins.inverse.description import Field, Term
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.linear import prior_variances
from da_plugins.inverse.priors.known import after_known
from da_plugins.inverse.problem import Directions

_FEWEST, _USUAL = 16, (100, 1000)  # members
_FOR_EACH_READING = 4
_WORTH_DIFFERENCES = 3  # They leave no error of chance, which is worth so many times the runs.
_FOR_STEPS = 8  # The runs that a fit and its test need beside one Jacobian.
_SHARE_OF_RUNS = 0.7
_CAPTURED = 0.9  # Leading modes with this share of the variance serve better than draws.


class Plan(NamedTuple):
    """The field to fit, the directions of any differences, and whether they are a few draws."""

    field: Field
    directions: Directions | None = None
    is_ensemble: bool = False


def plan(forward: Forward, field: Field, readings: int, fitted: int, rng: Generator) -> Plan:
    """How to get the Jacobians. It refuses a `max_runs` that is too small for one fit."""
    size = len(field.mean)
    if (runs := jacobian_runs(forward.operator, readings, size)) is not None:
        _check(forward, runs)
        return Plan(field)
    prior = FactorSum([Factor.of(t.part) for t in field.terms], [t.variance for t in field.terms])
    rank, std = min(prior.shape), np.sqrt(prior_variances(prior)[0])
    _check(forward, min(rank, _FEWEST))
    members = int(np.clip(_FOR_EACH_READING * fitted, *_USUAL))
    if rank + _FOR_STEPS <= forward.left and rank <= _WORTH_DIFFERENCES * members:
        if rank < size:
            return Plan(field, Directions(std, prior.expand(np.eye(rank))))
        return Plan(field, Directions(np.full(size, np.inf) if field.relative else std))
    if forward.max_runs is not None:  # One large ensemble is worth more than several small ones.
        most = min(_SHARE_OF_RUNS * forward.left, forward.left - _FOR_STEPS)
        members = int(min(most, max(members, min(forward.left / 5, _USUAL[1])), rank))
    width = max(term.width for term in field.terms) and 5.0
    if field.known is None or width:
        rows, is_ensemble = _stand_ins(prior, std, members, rng)
    else:  # Many known values would use up the few directions, unless those already heed them.
        mean, drawn = after_known(field, prior, members, rng)
        rows, is_ensemble, std = drawn / members**0.5, True, np.sqrt(squares(drawn) / members)
        field = attrs.evolve(field, mean=mean, known=None)
    terms = [Term(DenseFactor(rows), 1.0, width)]
    reduced = attrs.evolve(field, terms=terms, together=0.0, sharp=None, variants=None)
    return Plan(reduced, Directions(std, rows), is_ensemble)


def _stand_ins(prior: Factor, std: Array, count: int, rng: Generator) -> tuple[Array, bool]:
    """Rows that give each component its variance, and whether they are draws or leading modes."""
    units, rows = reciprocal(std), prior.draws(count, rng)
    basis = np.linalg.qr(prior.reduce(rows * units**2).T)[0].T
    modes = prior.expand(basis)
    if np.mean(squares(modes * units)[std > 0]) >= _CAPTURED:
        rows = modes
    return rows * (std * reciprocal(np.sqrt(squares(rows)))), rows is not modes


def _check(forward: Forward, jacobian: int) -> None:
    if forward.left < jacobian + _FOR_STEPS:
        raise InputError(
            f"max_runs = {forward.max_runs} is too small for one fit. That takes at least "
            f"{jacobian + _FOR_STEPS} runs, of which {jacobian} are for the Jacobian, and a "
            "nonlinear problem takes several times as many. Raise max_runs, or leave it out."
        )
