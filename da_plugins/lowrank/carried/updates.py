"""The update of a mean and a root: one Kalman step, or several where that falls short."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy import empty, ndarray
from scipy.sparse import issparse

from da_core import (
    Array,
    Belief,
    Expectation,
    GaussianNoise,
    InnovationFit,
    MatrixOperator,
    Observation,
)
from da_core.algebra import (
    Factor,
    Mode,
    SquareRoot,
    WhitenedJacobian,
    centre,
    condition,
    condition_small,
    innovation_fit,
    posterior_mode,
)
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.links import Update
from da_plugins.lowrank.carried.motion import applied
from da_plugins.lowrank.carried.readings import Linearized, blend_of, condition_truncated

HOLDS = 0.25
"""A linearization holds if its squared errors, in units of the noise, sum to less than this."""

_FEW = 10_000  # Below this many entries of a Jacobian, a kernel is faster than NumPy.
_MOST_ITERATIONS = 100
_TOLERANCE = 0.03  # In posterior standard deviations.


@attrs.define(eq=False)
class Posterior:
    """The result of an update.

    Args:
        fit: That of the readings, unless it is left to the expectation.
        update: The linear problem that was solved, if it is not the expectation's.
        error: The sum of the squared, whitened errors of that problem across the posterior.
    """

    mean: Array
    root: SquareRoot
    fit: InnovationFit | None = None
    diagnostics: dict[str, float] = attrs.field(factory=dict)
    update: Update | None = None
    error: float = 0.0


class Whitened(NamedTuple):
    """Linear readings in units of the noise, as `condition` takes them."""

    responses: Array
    innovation: Array

    @classmethod
    def of(cls, observation: Observation, expected: Expectation) -> "Whitened":
        whiten = observation.noise.whiten
        return cls(whiten(expected.deviations), whiten(observation.values - expected.mean))


def one_step(
    mean: Array, root: SquareRoot, observation: Observation, expected: Linearized
) -> Posterior:
    """The Kalman update."""
    noise = observation.noise
    if noise.cov is None and not len(root.residual):
        readings = observation.values, expected.mean, expected.deviations, noise.std.ravel()
        if found := condition_small(mean, root.rows, *readings):
            return Posterior(found[0], SquareRoot(found[1], root.residual), found[2])
    tangent = expected.tangent(noise) if len(root.residual) else None
    step, root = _conditioned(root, tangent, *Whitened.of(observation, expected))
    return Posterior(mean + step, root)


@np.errstate(all="ignore")  # The step may have left the operator's range.
def linearization_error(
    belief: Belief, after: Array, observation: Observation, expected: Linearized
) -> float:
    """The squared errors of the linearization about the belief's mean, over the noise's.

    That is the error at the mean `after`, plus the mean error of the members. If `expected` has not
    read those, the first stands for all.
    """
    if type(observation.operator) is MatrixOperator:
        return 0.0
    assert belief.mean is not None
    count = 0 if expected.members is None else len(expected.members)
    states = empty((1 if count else 2, len(after)))
    states[-1], states[0] = belief.members[0], after
    states, noise, jacobian = observation.constrain(states), observation.noise, expected.jacobian
    readings, known = observation.predict(states), expected.deviations[:count]
    if noise.cov is None and type(jacobian) is type(states) is ndarray and jacobian.size < _FEW:
        total = kernels.squared_errors(
            states, readings, belief.mean, expected.mean, jacobian, known, noise.std.ravel()
        )
    else:
        errors = readings - expected.mean - applied(jacobian, states - belief.mean)
        errors = noise.whiten(np.concatenate([errors, known]))
        total = float(np.vdot(errors, errors))
    return total if total < math.inf else math.inf


def mode_of(
    mean: Array, prior: Factor, observation: Observation, iterations: int | None, products: bool
) -> Mode:
    """The posterior's mode, by at most so many steps, or else by as many as it takes."""
    if iterations is not None:
        return posterior_mode(mean, prior, observation, iterations, matrix_free=products)
    return posterior_mode(
        mean, prior, observation, _MOST_ITERATIONS, matrix_free=products, tolerance=_TOLERANCE
    )


def diagnostics_of(mode: Mode) -> dict[str, float]:
    return {**mode.diagnostics, "converged": float(mode.converged)}


def iterated(
    mean: Array,
    root: SquareRoot,
    observation: Observation,
    expected: Linearized,
    iterations: int | None,
    pattern: Array | None = None,
) -> Posterior:
    """The posterior's mode, and the covariance of the linearization there.

    With a `pattern` that turns a root into members, the update is then made once more. What the
    Jacobian misses of the members' readings counts as noise, and the mean of that as an offset
    (posterior linearization, García-Fernández and others 2015). A mode alone would drift along a
    curved ridge of likely states, as that of an unknown factor times an unknown state does.
    """
    products = not (isinstance(expected.jacobian, np.ndarray) or issparse(expected.jacobian))
    mode = mode_of(mean, blend_of(root), observation, iterations, products)
    tangent, noise = mode.gain.jacobian, observation.noise
    responses, zeros = tangent.forward(root.stacked()), np.zeros(len(observation.values))
    after = _conditioned(root, tangent, responses, zeros)[1]
    update = Update(responses, zeros, mode.coordinates)
    posterior = Posterior(mode.state, after, None, diagnostics_of(mode), update)
    if pattern is None:
        misfit = noise.whiten(observation.values - observation.predict(mode.state[None]))
        innovation = (misfit + tangent.forward(mode.state[None] - mean))[0]
        posterior.fit = fit_of(responses, innovation, noise)
        return posterior

    states = observation.constrain(mode.state + pattern @ after.stacked())
    with np.errstate(all="ignore"):
        misfits = noise.whiten(observation.values - observation.predict(states))
    innovations = (misfits + tangent.forward(states - mean))[np.isfinite(misfits).all(axis=1)]
    if len(innovations) < 2:
        return posterior
    innovation, errors = centre(innovations)
    responses, posterior.error = np.concatenate([errors, responses]), float(np.vdot(errors, errors))
    posterior.fit = fit_of(responses, innovation, noise)
    if mode.converged:
        step, posterior.root = _conditioned(root, tangent, responses, innovation)
        posterior.mean, posterior.update = mean + step, Update(responses, innovation, None)
    return posterior


def fit_of(responses: Array, innovation: Array, noise: GaussianNoise) -> InnovationFit:
    """How readings fit a linear problem that has been whitened by `noise`."""
    fit = innovation_fit(innovation, 0 * innovation, responses, GaussianNoise(std=1.0))
    return fit._replace(log_density=fit.log_density - noise.log_determinant(len(innovation)) / 2)


def _conditioned(
    root: SquareRoot, tangent: WhitenedJacobian | None, responses: Array, innovation: Array
) -> tuple[Array, SquareRoot]:
    if tangent is not None and len(root.residual):
        return condition_truncated(root, tangent, responses, innovation)
    step, rows = condition(root.rows, responses, innovation)
    return step, SquareRoot(rows, root.residual)
