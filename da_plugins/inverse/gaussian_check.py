"""A test of the Gaussian's spreads, from a few draws that are run through the operator.

Each draw is moved until the operator's readings, and not the linear model's, are those that it was
drawn for. If the posterior is Gaussian, nothing moves. Otherwise the moved draws have other
spreads, or a cost that the Gaussian did not expect. Both are measured for each component, because a
curved ridge spoils the joint density long before it changes any spread.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from da_core import Array
from da_core.algebra import reciprocal, squares
from da_plugins.inverse.fitting import Fit

TOLERANCE = 0.12
"""The largest error that passes. The test may see only half of the true one."""

_CHORDS = 4
_FEWEST_PAIRS, _MOST_PAIRS = 4, 32  # With few components, it takes more to average chance out.
_SETTLED = 0.03  # A draw has arrived once a move is this share of the spread.
_EXACT = 1e-4
_LINEAR_DRAWS, _LINEAR = 6, 0.02  # A draw's sum of squares, in units of the noise.
_WORST = 5.0  # One component may be off by so many times the tolerance.
_FAILED = 3.0  # In spreads: how far a draw with no readings counts as having moved.


class GaussianTest(NamedTuple):
    """The RMS of ln(true spread / the Gaussian's), or NaN with no runs, and the worst component."""

    error: float
    worst: int = 0

    @property
    def passed(self) -> bool:
        return self.error <= TOLERANCE

    @property
    def is_exact(self) -> bool:
        return self.error < _EXACT


def check_gaussian(found: Fit, rng: Generator) -> GaussianTest:
    """It takes a few dozen runs, or those that are left."""
    problem, posterior, mode = found.problem, found.posterior, found.point
    if found.cut is not None and _is_linear_in_state(found, rng):
        return GaussianTest(0.0)
    rank, left = min(found.prior.shape), problem.forward.left
    pairs = int(np.clip(_MOST_PAIRS / math.sqrt(rank), _FEWEST_PAIRS, _MOST_PAIRS))
    if not (pairs := int(min(pairs, max(left / 2 / _CHORDS, min(left / 2, 1))))):
        return GaussianTest(math.nan)
    drawn = posterior.anomalies(pairs, rng)
    drawn = np.vstack([drawn, -drawn])
    residual, units = problem.residuals(mode.predicted), reciprocal(np.sqrt(squares(drawn)))
    units *= math.sqrt(len(drawn))
    gradient = posterior.solve(found.linear.innovation[None])[0] @ posterior.jacobian
    shifts = np.zeros(drawn.shape)
    excess, moves = np.zeros(len(drawn)), np.full(len(drawn), np.inf)
    going = np.arange(len(drawn))
    for _ in range(_CHORDS):
        if not 0 < len(going) <= problem.forward.left:
            break
        moved = drawn[going] + shifts[going]
        residuals = problem.residuals(problem.predict(mode.latent + moved))
        failed = ~np.isfinite(residuals).all(axis=1)
        shifts[going[failed]] = _FAILED * drawn[going[failed]]
        going, moved, residuals = going[~failed], moved[~failed], residuals[~failed]
        missed = residuals - residual + moved @ posterior.jacobian.T
        # What this draw costs beyond the Gaussian's, once the gain has taken up what it can.
        shift, pull = posterior.gain(missed), posterior.solve(missed) @ posterior.jacobian
        planned = residual - drawn[going] @ posterior.jacobian.T
        after = planned + missed - shift @ posterior.jacobian.T
        excess[going] = _sums(posterior.whiten(after)) - _sums(posterior.whiten(planned))
        excess[going] += 2 * shift @ gradient + ((2 * drawn[going] + shift) * pull).sum(axis=1)
        move = np.sqrt(_sums((shift - shifts[going]) * units) / len(units))
        shares = np.where(move < moves[going], 1.0, 0.5)[:, None]
        shifts[going] += shares * (shift - shifts[going])
        moves[going], going = move, going[move > _SETTLED]

    bounds, moved = found.hierarchy.field.bounds, drawn + shifts
    if bounds is not None:
        centre = problem.state(mode.latent + drawn).mean(axis=0)
        drawn, moved = (problem.state(mode.latent + each) - centre for each in (drawn, moved))
    before, after = (squares(each) + 1e-300 for each in (drawn, moved))
    errors = np.abs(np.log(after / before)) / 2
    overall = math.log(max(1 + float(np.mean(excess)) / rank, 0.01)) / 2
    # Among very many components, so few draws make the very worst a matter of chance.
    worst = np.sort(errors)[-1 - len(errors) // 100]
    typical = max(math.sqrt(np.mean(errors**2)), float(worst) / _WORST)
    return GaussianTest(math.hypot(typical, overall), int(np.argmax(errors)))


def _is_linear_in_state(found: Fit, rng: Generator) -> bool:
    """Then the cut Gaussian is the posterior, however the bounds' map bends."""
    problem = found.problem
    if not (count := int(min(_LINEAR_DRAWS, problem.forward.left))):
        return False
    drawn = found.draws(count, rng)
    changes = problem.residuals(found.point.predicted) - problem.residuals(problem.at(drawn))
    missed = changes - (drawn - found.state) @ found.state_jacobian[: len(problem.fitted)].T
    return found.posterior.misfit(missed) / count < _LINEAR


def _sums(rows: Array) -> Array:
    return squares(rows.T)
