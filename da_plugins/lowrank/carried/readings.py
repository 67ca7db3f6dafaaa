"""Linearized readings, and the Kalman update of a root."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.sparse import eye_array, issparse
from scipy.sparse.linalg import aslinearoperator

from da_core import Array, Expectation, FilterError, GaussianNoise, Observation
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.motion import applied
from da_plugins.lowrank.carried.root import SMALL, Root, inverse, squares, triangular
from da_plugins.lowrank.carried.samples import chance_share
from da_plugins.lowrank.jacobians import (
    DenseTangent,
    Tangent,
    checked_jacobians,
    not_finite,
    sparse_or_dense,
    tangent_of,
)
from da_plugins.lowrank.linearization import Blend
from da_plugins.lowrank.whitening import DiagonalFactor

_MOST_SQUARED = 1e6  # Squaring the responses loses this many times the rounding error.
_MOST_ENTRIES = 2**22  # Of a Jacobian that is formed although its products would do.
_MOST_WHITE = 0.999  # The exact rows are divided by the root of what this leaves.
_ROWS_AT_ONCE = 16


@attrs.define(eq=False)
class Linearized(Expectation):
    """Its deviations are those of the linearization error, if any, and then of the root's rows."""

    jacobian: Any = None

    @classmethod
    def at(cls, mean: Array, root: Root, observation: Observation, products: bool) -> "Linearized":
        """Without the readings' mean, which the caller knows best."""
        rows, sensors = root.stacked(), len(observation.values)
        if products:
            jacobian = Tangent.at(mean, observation).linear
        elif len(root.rest):
            is_large = sensors * len(mean) > _MOST_ENTRIES or sensors > 8 * len(rows)
            jacobian = sparse_or_dense(mean, observation, or_products=is_large)
        else:
            jacobian = checked_jacobians(mean[None], observation)[0]
        deviations = applied(jacobian, rows) if len(rows) else np.empty((0, sensors))
        return cls(mean[:0], deviations, None, jacobian)

    @classmethod
    def of_mean(
        cls, mean: Array, root: Root, observation: Observation, products: bool
    ) -> "Linearized":
        """With the readings of the mean."""
        readings = observation.predict(mean[None])[0]
        if not np.vdot(readings, readings) < math.inf and (
            not np.isfinite(readings[~np.isnan(observation.values)]).all()
        ):
            raise FilterError(
                f"{type(observation.operator).__name__}.observe is not finite at the estimate. Let "
                "the model's `constrain` keep states where it is defined."
            )
        expected = cls.at(mean, root, observation, products)
        expected.mean = readings
        return expected

    def select(self, sensors: NDArray[np.intp]) -> "Linearized":
        if isinstance(self.jacobian, np.ndarray) or issparse(self.jacobian):
            jacobian = self.jacobian[sensors]
        else:
            chosen = eye_array(len(self.mean), format="csr")[sensors]
            jacobian = aslinearoperator(chosen) @ self.jacobian
        plain = Expectation.select(self, sensors)
        return Linearized(plain.mean, plain.deviations, plain.members, jacobian)

    def tangent(self, noise: GaussianNoise) -> Tangent | DenseTangent:
        return tangent_of(self.jacobian, noise)


def updated(
    mean: Array, rows: Array, values: Array, expected: Array, deviations: Array, std: Array
) -> tuple[Array, Array, float] | None:
    """The mean and the rows after readings with independent errors, and their log density.

    This is `conditioned` in one compiled call. It is `None` where that would be slow or imprecise.
    """
    if len(deviations) > SMALL:
        return None
    (count, sensors), out = deviations.shape, np.empty((len(rows) + 1, len(mean)))
    room = np.empty((sensors, count + 1)), np.empty((count, count + 1 + len(mean)))
    signal, density = kernels.condition(mean, rows, values, expected, deviations, std, *room, out)
    return (out[-1], out[:-1], density) if signal < _MOST_SQUARED and density > -1e280 else None


def conditioned(rows: Array, responses: Array, innovation: Array) -> tuple[Array, Array]:
    """The Kalman step of the mean, and the rows of the root after it.

    `responses` is G. Its last rows are the whitened readings of `rows`, and any before them are a
    root of further noise. With L Lᵀ = I + G Gᵀ, the new root is L⁻¹ times the old one.
    """
    count, extra = len(responses), len(responses) - len(rows)
    origin, zeros = np.zeros(rows.shape[1]), np.zeros(len(innovation))
    if found := updated(origin, rows, innovation, zeros, responses, np.ones(1)):
        return found[:2]
    signal = float(np.vdot(responses, responses))
    if not signal < 1e200:
        raise not_finite()
    if not len(rows):
        return origin, rows
    if signal < _MOST_SQUARED:
        gram = responses.dot(responses.T)
        gram.ravel()[:: count + 1] += 1.0
        upper = lapack.dpotrf(gram.T, 0, 0, 1)[0]
        weights = blas.dtrsv(upper, responses.dot(innovation), trans=1)
    else:  # Orthogonal transformations keep precise readings exact.
        stacked = np.zeros((len(innovation) + count + 1, count + 1))
        stacked[: len(innovation), :count], stacked[: len(innovation), count] = (
            responses.T,
            innovation,
        )
        stacked[len(innovation) : -1, :count] = np.eye(count)
        factor = triangular(stacked)
        upper, weights = factor[:count, :count], factor[:count, count]
    rows = blas.dtrsm(1.0, upper[extra:, extra:], rows.T, side=1).T
    return weights[extra:].dot(rows), rows


def blend_of(root: Root, extra: int = 0) -> Blend:
    """The covariance behind the gain, with `extra` sources first that do not change the state.

    The samples of what was cut are shrunk towards their diagonal.
    """
    white = min(chance_share(root.rest), _MOST_WHITE) if len(root.rest) else 0.5
    sources = np.concatenate([np.zeros((extra, root.rows.shape[1])), root.rows, root.rest])
    sources[: extra + len(root.rows)] /= math.sqrt(1 - white)
    return Blend(sources, DiagonalFactor.of(root.rest), white)


def conditioned_with_rest(
    root: Root, tangent: Tangent | DenseTangent, responses: Array, innovation: Array
) -> tuple[Array, Root]:
    """`conditioned`, for a root that has cut something."""
    if not np.isfinite(responses).all():
        raise not_finite()
    # A first source that is empty gets the mean's step alone.
    sources = np.concatenate([0 * responses[:1], responses])
    count = len(sources)
    exact, first = count - len(root.rest), count - len(root.rest) - len(root.rows)
    blend = blend_of(root, first)
    share = math.sqrt(1 - blend.weight)
    sources[:exact] /= share
    steps, weights_of = blend.linearized(tangent, sources).steps(innovation)
    step = blend.changes(weights_of(steps[:1]))[0]
    steps = (steps - steps[0]) / math.sqrt(count - 1)  # Those of a root's rows, not of members.
    rows = np.empty_like(blend.anomalies[first:])
    for start in range(first, count, _ROWS_AT_ONCE):
        chosen = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        weights = weights_of(steps[chosen])
        # A sample has helped to make the gain, which an error has not. So what the gain takes
        # from it through its own source is given back, as in leave-one-out validation.
        kept = np.maximum(1 + share * weights[chosen - start, chosen], 1e-6)
        scales = np.where(chosen < exact, share, 1 / kept)[:, None]
        rows[chosen - first] = scales * (blend.anomalies[chosen] + blend.changes(weights))
    return step, root.mapped(rows)


def focused(root: Root, tangent: Tangent | DenseTangent, rank: int, rng: Generator) -> Root:
    """The root with the directions that the sensors see best moved from its rest to its rows.

    That is right only while the rest is what the prior left: independent between components.
    """
    std = np.sqrt(squares(root.rest))
    seen = tangent.forward(std * rng.standard_normal((rank, len(std))))
    lengths = np.linalg.svd(seen, full_matrices=False)
    patterns = lengths.Vh[1e-9 * lengths.S[0] < lengths.S]
    if not len(patterns):
        return root
    basis = np.linalg.qr((tangent.backward(patterns) * std).T)[0].T
    rest = root.rest - ((root.rest * inverse(std)) @ basis.T) @ basis * std
    return Root(np.concatenate([root.rows, basis * std]), rest)
