"""The Kalman gain of a prior that is a `Factor`, by a dense, a banded or a Krylov solver.

A row of the prior's coordinates is a change of the state, and of the whitened readings. Y has those
readings for each coordinate, and the gain is (I + YᵀY)⁻¹ Yᵀ.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy.sparse import diags_array

from da_core.algebra.bands import Bands
from da_core.algebra.factors import DenseFactor, DiagonalFactor, Factor, FactorSum
from da_core.algebra.gram import Gram
from da_core.algebra.jacobians import (
    MOST_ENTRIES,
    DenseJacobian,
    JacobianProducts,
    WhitenedJacobian,
)
from da_core.algebra.krylov import KrylovSpace
from da_core.algebra.spectrum import Spectrum, kalman_weights
from da_core.arrays import Array
from da_core.errors import EllidaWarning

_MOST_ENTRIES = 2**25  # Of a Krylov basis: 270 MB.
# A Krylov space beats the eigenpairs where the sensors outnumber so many blocks of it, and so many.
_BLOCKS, _FEWEST = 40, 2000
_TOLERANCE = 1e-10  # Of a residual, against its right-hand side.


@attrs.define(eq=False, slots=False)
class Gain(ABC):
    """The linear problem of one prior and one Jacobian. Make it with `Gain.of`.

    If the prior is a sum that begins with a `DenseFactor`, that part's rows count as members, whose
    `responses` Y takes times `share`. The `others` are the remaining parts.

    >>> from da_core import GaussianNoise
    >>> prior = DiagonalFactor(np.array([2.0, 1.0]))
    >>> gain = Gain.of(prior, WhitenedJacobian.of(np.array([[1.0, 0.0]]), GaussianNoise(1.0)))
    >>> prior.expand(gain.coordinates(np.array([[5.0]]))).round(6).tolist()
    [[4.0, 0.0]]
    """

    prior: Factor
    jacobian: WhitenedJacobian
    responses: Array
    share: float
    others: FactorSum

    @staticmethod
    def of(prior: Factor, jacobian: WhitenedJacobian, responses: Array | None = None) -> "Gain":
        """The solver that suits them. By default the Jacobian gives the members' `responses`."""
        whole = prior if isinstance(prior, FactorSum) else FactorSum([prior], [1.0])
        if len(whole.parts) > 1 and isinstance(members := whole.parts[0], DenseFactor):
            responses = jacobian.forward(members.rows) if responses is None else responses
            share, others = whole.weights[0] ** 0.5, FactorSum(whole.parts[1:], whole.weights[1:])
        else:
            responses, share, others = np.empty((0, jacobian.sensors)), 0.0, whole
        if not isinstance(jacobian, JacobianProducts):
            return _Dense(prior, jacobian, responses, share, others)
        if (sparse := jacobian.sparse) is None:
            return _Krylov(prior, jacobian, responses, share, others)
        if len(others.parts) == 1 and isinstance(diagonal := others.parts[0], DiagonalFactor):
            root = sparse @ diags_array(math.sqrt(others.weights[0]) * diagonal.std)
            if bands := Bands.of(root.tocsr(), responses, share):
                return _Banded(prior, jacobian, responses, share, others, bands)
        sensors, size = sparse.shape
        if sensors > max(_BLOCKS * len(responses), _FEWEST) or sensors * size > MOST_ENTRIES:
            return _Krylov(prior, jacobian, responses, share, others)
        return _Dense(prior, DenseJacobian(sparse.T.toarray()), responses, share, others)

    @abstractmethod
    def readings(self, coordinates: Array) -> Array:
        """coordinates · Y."""

    @abstractmethod
    def coordinates(self, innovations: Array) -> Array:
        """What the gain makes of these rows of whitened innovations, in the prior's coordinates."""

    @abstractmethod
    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The square-root update as a short row for each member, and their map to coordinates."""

    def square_root(self, innovation: Array) -> Array:
        """Each member's change of state in the square-root update."""
        steps, coordinates = self.steps(innovation)
        return self.prior.expand(coordinates(steps))


class _Dense(Gain):
    """With Y as a matrix."""

    def readings(self, coordinates: Array) -> Array:
        return coordinates @ self._y

    def coordinates(self, innovations: Array) -> Array:
        if self._gram is not None:
            return self._gram.kalman(innovations)
        left, right = kalman_weights(self._y, innovations)
        return left @ right

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        spectrum = Spectrum.of(self._y)
        return spectrum.square_root(innovation, self.responses), lambda x: x @ spectrum.sources

    def square_root(self, innovation: Array) -> Array:
        if self._gram is not None:
            return self.prior.expand(self._gram.square_root(innovation, self.responses))
        spectrum = Spectrum.of(self._y)
        steps = spectrum.square_root(innovation, self.responses)
        if len(steps) > len(spectrum.sources):
            return steps @ self.prior.expand(spectrum.sources)
        return self.prior.expand(steps @ spectrum.sources)

    @cached_property
    def _y(self) -> Array:
        assert isinstance(self.jacobian, DenseJacobian)
        others = self.others.reduce(self.jacobian.transposed.T).T
        return np.concatenate([self.share * self.responses, others])

    @cached_property
    def _gram(self) -> Gram | None:
        return Gram.of(self._y, len(self.responses))


class _Krylov(Gain):
    """With Y as products. YᵀY is needed only on the Krylov space of what the gain acts on."""

    def readings(self, coordinates: Array) -> Array:
        own, others = np.hsplit(coordinates, [len(self.responses)])
        return self.share * own @ self.responses + self.jacobian.forward(self.others.expand(others))

    def coordinates(self, innovations: Array) -> Array:
        basis, spectrum = self._spectrum(innovations)
        steps = innovations @ basis.T @ spectrum.sensors / (1 + spectrum.values)
        return self._weights(steps @ spectrum.sources @ basis)

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        basis, spectrum = self._spectrum(np.vstack([innovation, self.responses]))
        steps = spectrum.square_root(basis @ innovation, self.responses @ basis.T)
        return steps @ spectrum.sources @ basis, self._weights

    def _weights(self, readings: Array) -> Array:
        """readings · Yᵀ."""
        others = self.others.reduce(self.jacobian.backward(readings))
        return np.hstack([self.share * readings @ self.responses.T, others])

    def _spectrum(self, rows: Array) -> tuple[Array, Spectrum]:
        """A basis in which functions of YᵀY can act on `rows`, and the spectrum of YᵀY in it."""
        sensors = rows.shape[1]
        most = min(sensors, max(_MOST_ENTRIES // sensors, 4 * len(rows)))
        space = KrylovSpace(lambda block: self.readings(self._weights(block)), sensors, most)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows / np.where(lengths > 0, lengths, 1.0)
        growing = space.extend(rows) or space.extend(np.ones((1, sensors)))
        while True:
            values, vectors = space.ritz_pairs()
            solutions = (rows @ space.basis.T @ vectors.T / (1 + values)) @ vectors
            residual = space.residuals(solutions).max()
            if residual <= _TOLERANCE or not growing:
                break
            goal = 1.25 * len(values)
            while growing and len(space.projection) < goal:
                growing = space.extend(space.overflow)
        if residual > 1e-3 and space.full and most < sensors:
            warnings.warn(
                f"the matrix-free solve stopped at its limit of {most} vectors, so the "
                "update is approximate. Assimilate the readings in several smaller groups.",
                EllidaWarning,
                stacklevel=2,
            )
        return space.basis, Spectrum(values, vectors.T, vectors)


@attrs.define(eq=False, slots=False)
class _Banded(_Krylov):
    """With Y as products, and YᵀY as a band plus the members' part. It needs no Krylov space."""

    bands: Bands

    def coordinates(self, innovations: Array) -> Array:
        return self._weights(self.bands.solved(innovations))

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        reduced = math.sqrt(len(self.responses) - 1) * self.bands.reduced()
        return self.bands.solved(innovation[None]) - reduced, self._weights
