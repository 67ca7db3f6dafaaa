"""The linear problem that the hybrid solves, with the Jacobian dense, sparse or as products.

The blended covariance (1 − γ) AᵀA + γ L Lᵀ is a sum over sources: first the members, and then the
columns of L. A row of weights on them is a change of the state, and of the whitened readings.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy.sparse import diags_array

from da_core import Array, EllidaWarning
from da_core.algebra import Spectrum, kalman_weights
from da_plugins.lowrank.bands import Bands
from da_plugins.lowrank.gram import Gram
from da_plugins.lowrank.jacobians import MOST_ENTRIES, DenseTangent, Tangent
from da_plugins.lowrank.krylov import KrylovSpace
from da_plugins.lowrank.whitening import DiagonalFactor, Factor

_MOST_ENTRIES = 2**25  # Of a Krylov basis: 270 MB.
# A Krylov space beats the eigenpairs where the sensors outnumber so many blocks of it, and so many.
_BLOCKS, _FEWEST = 40, 2000
_TOLERANCE = 1e-10  # Of a residual, against its right-hand side.


@attrs.define(eq=False)
class Blend:
    """(1 − γ) AᵀA + γ L Lᵀ."""

    anomalies: Array
    factor: Factor
    weight: float

    def changes(self, weights: Array) -> Array:
        """The changes of the state for these rows of weights."""
        members = len(self.anomalies)
        own = math.sqrt(1 - self.weight) * weights[:, :members] @ self.anomalies
        return own + self.factor.expand(math.sqrt(self.weight) * weights[:, members:])

    def linearized(
        self, tangent: Tangent | DenseTangent, responses: Array | None = None
    ) -> "Linearization":
        """The problem for this Jacobian, which also gives the members' `responses` by default."""
        responses = tangent.forward(self.anomalies) if responses is None else responses
        if isinstance(tangent, DenseTangent):
            return DenseLinearization(self, tangent, responses)
        if tangent.sparse is None:
            return KrylovLinearization(self, tangent, responses)
        if isinstance(self.factor, DiagonalFactor):
            root = tangent.sparse @ diags_array(math.sqrt(self.weight) * self.factor.std)
            if bands := Bands.of(root.tocsr(), responses, math.sqrt(1 - self.weight)):
                return BandedLinearization(self, tangent, responses, bands)
        sensors, size = tangent.sparse.shape
        if sensors > max(_BLOCKS * len(responses), _FEWEST) or sensors * size > MOST_ENTRIES:
            return KrylovLinearization(self, tangent, responses)
        return DenseLinearization(self, DenseTangent(tangent.sparse.T.toarray()), responses)


class Linearization(ABC):
    """Y, the change of the whitened readings for each source, and the gains that follow from it."""

    tangent: Tangent | DenseTangent

    @abstractmethod
    def readings(self, weights: Array) -> Array:
        """weights · Y."""

    @abstractmethod
    def kalman(self, innovations: Array) -> Array:
        """The weights that the Kalman gain gives these rows of innovations."""

    @abstractmethod
    def square_root(self, innovation: Array) -> Array:
        """Each member's change of state in the square-root update."""

    @abstractmethod
    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        """That update as a short row for each member, and what turns such rows into weights."""


class DenseLinearization(Linearization):
    """With Y as a matrix."""

    def __init__(self, blend: Blend, tangent: DenseTangent, responses: Array) -> None:
        self.blend, self.tangent, self.responses = blend, tangent, responses
        self._y = np.concatenate([responses, blend.factor.reduce(tangent.transposed.T).T])
        self._y[: len(responses)] *= math.sqrt(1 - blend.weight)
        self._y[len(responses) :] *= math.sqrt(blend.weight)

    def readings(self, weights: Array) -> Array:
        return weights @ self._y

    def kalman(self, innovations: Array) -> Array:
        if self._gram is not None:
            return self._gram.kalman(innovations)
        left, right = kalman_weights(self._y, innovations)
        return left @ right

    def square_root(self, innovation: Array) -> Array:
        if self._gram is not None:
            return self.blend.changes(self._gram.square_root(innovation, self.responses))
        spectrum = Spectrum.of(self._y)
        steps = spectrum.square_root(innovation, self.responses)
        if len(steps) > len(spectrum.sources):
            return steps @ self.blend.changes(spectrum.sources)
        return self.blend.changes(steps @ spectrum.sources)

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        spectrum = Spectrum.of(self._y)
        return spectrum.square_root(innovation, self.responses), lambda x: x @ spectrum.sources

    @cached_property
    def _gram(self) -> Gram | None:
        return Gram.of(self._y, len(self.responses))


@attrs.define(eq=False)
class KrylovLinearization(Linearization):
    """With Y as products. YᵀY is needed only on the Krylov space of what the gain acts on."""

    blend: Blend
    tangent: Tangent
    responses: Array

    def readings(self, weights: Array) -> Array:
        blend, members = self.blend, len(self.responses)
        own = math.sqrt(1 - blend.weight) * weights[:, :members] @ self.responses
        changes = blend.factor.expand(weights[:, members:])
        return own + math.sqrt(blend.weight) * self.tangent.forward(changes)

    def kalman(self, innovations: Array) -> Array:
        basis, spectrum = self._spectrum(innovations)
        steps = innovations @ basis.T @ spectrum.sensors / (1 + spectrum.values)
        return self._weights(steps @ spectrum.sources @ basis)

    def square_root(self, innovation: Array) -> Array:
        steps, weights = self.steps(innovation)
        return self.blend.changes(weights(steps))

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        basis, spectrum = self._spectrum(np.vstack([innovation, self.responses]))
        steps = spectrum.square_root(basis @ innovation, self.responses @ basis.T)
        return steps @ spectrum.sources @ basis, self._weights

    def _weights(self, readings: Array) -> Array:
        """readings · Yᵀ."""
        blend = self.blend
        own = math.sqrt(1 - blend.weight) * readings @ self.responses.T
        gradients = self.tangent.backward(math.sqrt(blend.weight) * readings)
        return np.hstack([own, blend.factor.reduce(gradients)])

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
                f"HybridEnKF: the matrix-free solve stopped at its limit of {most} vectors, so the "
                "update is approximate. Assimilate the readings in several smaller groups.",
                EllidaWarning,
                stacklevel=2,
            )
        return space.basis, Spectrum(values, vectors.T, vectors)


@attrs.define(eq=False)
class BandedLinearization(KrylovLinearization):
    """With Y as products, and YᵀY as a band plus the members' part. It needs no Krylov space."""

    bands: Bands

    def kalman(self, innovations: Array) -> Array:
        return self._weights(self.bands.solved(innovations))

    def steps(self, innovation: Array) -> tuple[Array, Callable[[Array], Array]]:
        reduced = math.sqrt(len(self.responses) - 1) * self.bands.reduced()
        return self.bands.solved(innovation[None]) - reduced, self._weights
