"""Linearized readings, and the Kalman update of a root."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.sparse import eye_array
from scipy.sparse.linalg import aslinearoperator

from da_core import Array, Expectation, GaussianNoise, Observation
from da_plugins.lowrank.carried.motion import applied
from da_plugins.lowrank.carried.root import Root, inverse, squares, triangular
from da_plugins.lowrank.jacobians import DenseTangent, Tangent, checked_jacobians, not_finite
from da_plugins.lowrank.linearization import Blend
from da_plugins.lowrank.whitening import DiagonalFactor

_MOST_SQUARED = 1e6  # Squaring the responses loses this many times the rounding error.
_MOST_ENTRIES = 2**22  # Of a Jacobian that is formed although its products would do.
_WHITE = 0.5  # The share of what was cut that the gain takes as independent between components.


@attrs.define(eq=False)
class Linearized(Expectation):
    """Its deviations are those of the linearization error, if any, and then of the root's rows."""

    jacobian: Any = None

    @classmethod
    def at(cls, mean: Array, root: Root, observation: Observation, products: bool) -> "Linearized":
        """Without the readings' mean, which the caller knows best."""
        rows, sensors = root.stacked(), len(observation.values)
        costly = sensors * len(mean) > _MOST_ENTRIES or sensors > 8 * len(rows)
        if products or (len(root.rest) and costly):
            jacobian = Tangent.at(mean, observation).linear
        else:
            jacobian = checked_jacobians(mean[None], observation)[0]
        deviations = applied(jacobian, rows) if len(rows) else np.empty((0, sensors))
        return cls(mean[:0], deviations, None, jacobian)

    def select(self, sensors: NDArray[np.intp]) -> "Linearized":
        if isinstance(self.jacobian, np.ndarray):
            jacobian = self.jacobian[sensors]
        else:
            chosen = eye_array(len(self.mean), format="csr")[sensors]
            jacobian = aslinearoperator(chosen) @ self.jacobian
        plain = Expectation.select(self, sensors)
        return Linearized(plain.mean, plain.deviations, plain.members, jacobian)

    def tangent(self, noise: GaussianNoise) -> Tangent | DenseTangent:
        if isinstance(self.jacobian, np.ndarray):
            return DenseTangent(noise.whiten(self.jacobian.T))
        return Tangent(self.jacobian, noise)


def conditioned(rows: Array, responses: Array, innovation: Array) -> tuple[Array, Array]:
    """The Kalman step of the mean, and the rows of the root after it.

    `responses` is G. Its last rows are the whitened readings of `rows`, and any before them are a
    root of further noise. With L Lᵀ = I + G Gᵀ, the new root is L⁻¹ times the old one.
    """
    count, extra = len(responses), len(responses) - len(rows)
    signal = float(np.vdot(responses, responses))
    if not signal < 1e200:
        raise not_finite()
    if not len(rows):
        return np.zeros(rows.shape[1]), rows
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
    """The covariance behind the gain, with `extra` sources first that do not change the state."""
    size = root.rows.shape[1]
    parts = [np.zeros((extra, size)), root.rows / math.sqrt(1 - _WHITE), root.rest]
    return Blend(np.concatenate(parts), DiagonalFactor.of(root.rest), _WHITE)


def conditioned_with_rest(
    root: Root, tangent: Tangent | DenseTangent, responses: Array, innovation: Array
) -> tuple[Array, Root]:
    """`conditioned`, for a root that has cut something."""
    if not np.isfinite(responses).all():
        raise not_finite()
    exact = len(responses) - len(root.rest)
    scales = np.where(np.arange(len(responses)) < exact, (1 - _WHITE) ** -0.5, 1.0)[:, None]
    # A first source that is empty gets the mean's step alone.
    blend = blend_of(root, 1 + exact - len(root.rows))
    sources = np.concatenate([0 * responses[:1], scales * responses])
    changes = blend.linearized(tangent, sources).square_root(innovation)
    step, first = changes[0].copy(), len(changes) - len(root.rows) - len(root.rest)
    changes = changes[first:]
    changes -= step
    changes /= math.sqrt(len(sources) - 1)  # They are those of members, not of a root's rows.
    changes[: len(root.rows)] *= math.sqrt(1 - _WHITE)
    changes += root.stacked()
    return step, root.mapped(changes)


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
