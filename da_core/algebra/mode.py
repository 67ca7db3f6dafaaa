"""The most probable state under a Gaussian prior and one observation."""

from typing import NamedTuple

import attrs
import numpy as np

from da_core.algebra.factors import Factor
from da_core.algebra.gain import Gain
from da_core.algebra.jacobians import WhitenedJacobian
from da_core.algebra.least_squares import LeastSquares, Step, gauss_newton
from da_core.arrays import Array
from da_core.errors import FilterError
from da_core.interfaces.observation import Observation

_NEAR = 0.1  # A fit has converged if a further step is shorter, in posterior standard deviations.


@attrs.define(eq=False)
class Mode:
    """The end of `posterior_mode`.

    Args:
        state: The best state.
        coordinates: The prior's coordinates that lead to it.
        gain: The last linear problem.
        iterations: The steps that were taken.
        misfit: The RMS of the whitened residual.
        converged: Whether a further step would be a small share of the posterior's spread.
    """

    state: Array
    coordinates: Array
    gain: Gain
    iterations: int
    misfit: float
    converged: bool

    @property
    def diagnostics(self) -> dict[str, float]:
        return {"iterations": self.iterations, "misfit": self.misfit}


def posterior_mode(
    mean: Array,
    prior: Factor,
    observation: Observation,
    iterations: int,
    *,
    matrix_free: bool = False,
    tolerance: float = 1e-10,
    start: Array | None = None,
) -> Mode:
    """Minimize ‖w‖² + ‖R^−½ (y − h(x))‖² over the prior's coordinates w, where x = mean + L w.

    The operator is read and linearized only in the model's valid set: at x after `constrain`, which
    is also the state that comes back.

    Args:
        tolerance: Stop at a step of this length, in posterior standard deviations.
        start: The first coordinates, if they are not zero.
    """
    problem = _Posterior(mean, prior, observation, matrix_free, 2 * tolerance**2)
    first = problem.point(np.zeros((1, prior.size)) if start is None else start[None])
    if not np.isfinite(first.cost):
        raise FilterError(
            "the operator's readings at the ensemble's mean are not finite, so there is no point "
            "to iterate from. Set iterations=1, or use enkf.esmda."
        )
    (fit,) = gauss_newton(problem, [first], iterations)
    best, gain = fit.point, fit.step.direction[1]
    converged = fit.converged or _step(best, gain).slope < 2 * _NEAR**2
    misfit = float(np.mean(best.residual**2)) ** 0.5
    return Mode(best.state, best.coordinates[0], gain, fit.iterations, misfit, converged)


class _Point(NamedTuple):
    coordinates: Array
    state: Array
    beyond: Array  # How far x lies outside the valid set.
    residual: Array
    cost: float


@attrs.define(eq=False)
class _Posterior(LeastSquares[_Point]):
    mean: Array
    prior: Factor
    observation: Observation
    matrix_free: bool
    tolerance: float

    def point(self, coordinates: Array) -> _Point:
        observation, free = self.observation, self.mean + self.prior.expand(coordinates)
        state = observation.constrain(free.copy())
        with np.errstate(all="ignore"):  # A long step may leave the operator's range.
            residual = observation.noise.whiten(observation.values - observation.predict(state))
            cost = float(np.vdot(coordinates, coordinates) + np.vdot(residual, residual))
        return _Point(coordinates, state[0], free - state, residual, cost)

    def linearize(self, point: _Point, iteration: int) -> Step:
        jacobian = WhitenedJacobian.at(point.state, self.observation, self.matrix_free)
        return _step(point, Gain.of(self.prior, jacobian))

    def attempt(self, step: Step, length: float) -> tuple[_Point, float]:
        point, _, change = step.direction
        trial = self.point(point.coordinates + length * change)
        return trial, trial.cost


def _step(point: _Point, gain: Gain) -> Step:
    excess = gain.jacobian.forward(point.beyond) if point.beyond.any() else 0.0
    innovation = point.residual + gain.readings(point.coordinates) - excess
    change = gain.coordinates(innovation) - point.coordinates
    slope = 2 * float(np.sum(change**2) + np.sum((gain.readings(change) + excess) ** 2))
    return Step(point.cost, slope, (point, gain, change))
