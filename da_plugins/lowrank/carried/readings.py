"""Linearized readings, and the Kalman update of a root."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import eye_array, issparse
from scipy.sparse.linalg import aslinearoperator

from da_core import Array, Ensemble, Expectation, FilterError, GaussianNoise, Observation
from da_core.algebra import (
    DenseFactor,
    FactorSum,
    Gain,
    SquareRoot,
    WhitenedJacobian,
    centre,
    checked_jacobians,
    checked_products,
    not_finite,
    reciprocal,
    sparse_or_dense,
    squares,
)
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.motion import applied
from da_plugins.lowrank.carried.samples import chance_share
from da_plugins.lowrank.whitening import factor_of

_MOST_ENTRIES = 2**22  # Of a Jacobian that is formed although its products would do.
_MOST_WHITE = 0.999  # The exact rows are divided by the root of what this leaves.
_ROWS_AT_ONCE = 16
_EVEN = 1.5  # Below this ratio of variances, the sensors see no direction better than the others.
_ROUNDING = 1e-20  # The squared size, in units of the noise, of errors that are only rounding.


@attrs.define(eq=False)
class Linearized(Expectation):
    """Its deviations are those of the linearization error, if any, and then of the root's rows."""

    jacobian: Any = None

    @classmethod
    def at(
        cls, mean: Array, root: SquareRoot, observation: Observation, products: bool
    ) -> "Linearized":
        """Without the readings' mean, which the caller knows best."""
        rows, sensors = root.stacked(), len(observation.values)
        if products:
            jacobian = checked_products(mean, observation)
        elif len(root.residual):
            is_large = sensors * len(mean) > _MOST_ENTRIES or sensors > 8 * len(rows)
            jacobian = sparse_or_dense(mean, observation, or_products=is_large)
        else:
            jacobian = checked_jacobians(mean[None], observation)[0]
        deviations = applied(jacobian, rows) if len(rows) else np.empty((0, sensors))
        return cls(mean[:0], deviations, None, jacobian)

    @classmethod
    def of_mean(
        cls, mean: Array, root: SquareRoot, observation: Observation, products: bool
    ) -> "Linearized":
        """With the readings of the mean."""
        readings = observation.predict(mean[None])[0].copy()
        if kernels.misses_a_reading(readings, observation.values):
            raise FilterError(
                f"{type(observation.operator).__name__}.observe is not finite at the estimate. Let "
                "the model's `constrain` keep states where it is defined."
            )
        expected = cls.at(mean, root, observation, products)
        expected.mean = readings
        return expected

    def with_errors(self, mean: Array, members: Ensemble, observation: Observation) -> "Linearized":
        """With the mean of the members' readings, and what the Jacobian misses of them."""
        readings = observation.predict(members)
        expected, errors = centre(readings - applied(self.jacobian, members - mean))
        deviations = np.concatenate([errors, self.deviations])
        return Linearized(expected, deviations, readings, self.jacobian)

    def select(self, sensors: NDArray[np.intp]) -> "Linearized":
        if isinstance(self.jacobian, np.ndarray) or issparse(self.jacobian):
            jacobian = self.jacobian[sensors]
        else:
            chosen = eye_array(len(self.mean), format="csr")[sensors]
            jacobian = aslinearoperator(chosen) @ self.jacobian
        plain = Expectation.select(self, sensors)
        return Linearized(plain.mean, plain.deviations, plain.members, jacobian)

    def tangent(self, noise: GaussianNoise) -> WhitenedJacobian:
        return WhitenedJacobian.of(self.jacobian, noise)

    def focused(
        self, root: SquareRoot, noise: GaussianNoise, rank: int, rng: Generator
    ) -> tuple[SquareRoot, "Linearized"]:
        """A prior's root of a limited rank, turned to the sensors, and what it expects of them."""
        errors = self.deviations[: -len(root.stacked())]
        root = _focused(root, self.tangent(noise), rank, rng)
        deviations = np.concatenate([errors, applied(self.jacobian, root.stacked())])
        return root, attrs.evolve(self, deviations=deviations)


def blend_of(root: SquareRoot, extra: int = 0) -> FactorSum:
    """The covariance behind the gain, with `extra` sources first that do not change the state.

    The samples of what was cut are shrunk towards their diagonal.
    """
    white = min(chance_share(root.residual), _MOST_WHITE) if len(root.residual) else 0.5
    sources = np.concatenate([np.zeros((extra, root.rows.shape[1])), root.rows, root.residual])
    sources[: extra + len(root.rows)] /= math.sqrt(1 - white)
    return FactorSum(
        [DenseFactor(sources), factor_of("diagonal", root.residual)], [1 - white, white]
    )


def condition_truncated(
    root: SquareRoot, tangent: WhitenedJacobian, responses: Array, innovation: Array
) -> tuple[Array, SquareRoot]:
    """`condition`, for a root that has cut something."""
    if not np.isfinite(responses).all():
        raise not_finite()
    errors = responses[: len(responses) - len(root.stacked())]
    if np.vdot(errors, errors) < _ROUNDING * errors.size:  # The operator is linear.
        responses = responses[len(errors) :]
    # A first source that is empty gets the mean's step alone.
    sources = np.concatenate([0 * responses[:1], responses])
    count = len(sources)
    exact, first = count - len(root.residual), count - len(root.residual) - len(root.rows)
    blend = blend_of(root, first)
    share, own = math.sqrt(blend.weights[0]), blend.parts[0]
    assert isinstance(own, DenseFactor)
    sources[:exact] /= share
    steps, weights_of = Gain.of(blend, tangent, sources).steps(innovation)
    step = blend.expand(weights_of(steps[:1]))[0]
    steps = (steps - steps[0]) / math.sqrt(count - 1)  # Those of a root's rows, not of members.
    rows = np.empty_like(own.rows[first:])
    for start in range(first, count, _ROWS_AT_ONCE):
        chosen = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        weights = weights_of(steps[chosen])
        # A sample has helped to make the gain, which an error has not. So what the gain takes
        # from it through its own source is given back, as in leave-one-out validation.
        kept = np.maximum(1 + share * weights[chosen - start, chosen], 1e-6)
        scales = np.where(chosen < exact, share, 1 / kept)[:, None]
        rows[chosen - first] = scales * (own.rows[chosen] + blend.expand(weights))
    return step, root.mapped(rows)


def _focused(root: SquareRoot, tangent: WhitenedJacobian, rank: int, rng: Generator) -> SquareRoot:
    """The root with the directions that the sensors see best moved from its rest to its rows.

    That is right only while the rest is what the prior left: independent between components.
    """
    std = np.sqrt(squares(root.residual))
    seen = tangent.forward(std * rng.standard_normal((rank, len(std))))
    if len(seen.T) > 8 * rank > 8 and np.linalg.cond(seen @ seen.T) < _EVEN:
        return root
    lengths = np.linalg.svd(seen, full_matrices=False)
    patterns = lengths.Vh[1e-9 * lengths.S[0] < lengths.S]
    if not len(patterns):
        return root
    basis = np.linalg.qr((tangent.backward(patterns) * std).T)[0].T
    rest = root.residual - ((root.residual * reciprocal(std)) @ basis.T) @ basis * std
    return SquareRoot(np.concatenate([root.rows, basis * std]), rest)
