"""The posterior of a linear problem, in the space of the readings or in that of the state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble
from da_core.algebra import (
    DenseFactor,
    DiagonalFactor,
    Factor,
    FactorSum,
    InnovationCovariance,
    condition,
    squares,
    triangular,
)
from da_plugins.inverse.whitening import LowRankWhitener

_BLOCK = 2**23  # The entries of a temporary array.
_MOST_FEATURES = 2**27
_MOST_DENSE = 3000  # The most components or coordinates for which a root is held as a matrix.
_FEW_COORDINATES = 400
_MOST_EXACT = 3e7  # With more entries in the Jacobian or in a root, variances come from draws.
_DRAWS, _ROWS_AT_ONCE = 256, 256
ROUNDING = 1e-13
"""This share of a reading's prior variance is added to its noise, so that S can be factored."""


def blocks(count: int, length: int) -> Iterator[slice]:
    """Ranges of `count` rows of this length, each small enough to copy."""
    rows = max(1, _BLOCK // length)
    return (slice(first, min(first + rows, count)) for first in range(0, count, rows))


def gram(prior: Factor, jacobian: Array) -> Array:
    """`prior.gram`, with bounded memory."""
    count = len(jacobian)
    if count * max(prior.shape) <= _BLOCK and not isinstance(prior, FactorSum):
        return prior.gram(jacobian)
    # With more coordinates than components, it is quicker to go back to the state.
    if count * prior.size > _MOST_FEATURES or prior.size > 1.3 * prior.shape[0]:
        whole = np.empty((count, count))
        for rows in blocks(count, max(jacobian.shape[1], _BLOCK // _ROWS_AT_ONCE)):
            spread = prior.times(np.asfortranarray(jacobian[rows]))
            whole[rows, : rows.stop] = spread @ jacobian[: rows.stop].T
            whole[: rows.start, rows] = whole[rows, : rows.start].T
        return whole
    features = np.empty((count, prior.size))
    for rows in blocks(*jacobian.shape):
        features[rows] = prior.reduce(np.asfortranarray(jacobian[rows]))
    return features @ features.T


def error_whitener(noise: Array, shared: Array, covariance: Callable[[], Array]) -> Factor:
    """A factor of the errors' inverse covariance. `covariance` gives a new shared @ shared.T."""
    if not shared.size:
        return DiagonalFactor(noise**-0.5)
    if 2 * shared.shape[1] < len(noise):
        return LowRankWhitener.for_errors(noise, shared)
    return DenseFactor(InnovationCovariance.of(covariance(), noise).whitener)


def dense_root(prior: Factor) -> Array:
    """Rows, no more than the state has components, whose products sum to the covariance."""
    size, count = prior.shape
    if count <= size:
        return prior.expand(np.eye(count))
    root = np.empty((0, size))
    for rows in blocks(count, count):
        units = np.eye(rows.stop - rows.start, count, rows.start)
        root = np.vstack([root, prior.expand(units)])
        root = triangular(root) if len(root) > size else root
    return root


def is_small(prior: Factor) -> bool:
    """Whether `dense_root` is affordable."""
    return min(prior.shape) <= _MOST_DENSE and math.prod(prior.shape) <= _MOST_EXACT


def suits_state_space(prior: Factor, readings: int) -> bool:
    few = prior.size <= _FEW_COORDINATES or 2 * min(prior.shape) <= readings
    return few and is_small(prior)


@attrs.define(eq=False, slots=False)
class Posterior(ABC):
    """A prior of the mean zero, after linear readings.

    Args:
        prior: The state's covariance.
        jacobian: (readings, state).
        noise: The variances of the readings' independent errors.
        shared: The root of their other errors, (readings, any).
    """

    prior: Factor
    jacobian: Array
    noise: Array
    shared: Array

    @abstractmethod
    def solve(self, innovations: Array) -> Array:
        """Rows times S⁻¹, where S is the covariance of the readings."""

    @abstractmethod
    def gain(self, innovations: Array) -> Array:
        """The Kalman step for each row."""

    @property
    @abstractmethod
    def precisions(self) -> Array:
        """The diagonal of S⁻¹."""

    @abstractmethod
    def log_evidence(self, innovation: Array) -> float:
        """The log density of the readings."""

    @abstractmethod
    def anomalies(self, count: int, rng: Generator) -> Ensemble:
        """Draws about the posterior mean."""

    @abstractmethod
    def variances(self) -> Array:
        """That of each component."""

    @abstractmethod
    def variances_of(self, jacobian: Array, shared: Array) -> Array:
        """Those of further readings, with their shared errors but no noise."""

    @property
    def leverages(self) -> Array:
        """The share of each reading that the fit follows. They sum to its degrees of freedom."""
        return np.clip(1 - self.noise * self.precisions, 0.0, 1.0)

    def left_out(self, innovation: Array) -> tuple[Array, Array]:
        """By how much all the other readings miss each one, and the variance of that miss."""
        variances = 1 / self.precisions
        return self.solve(innovation[None])[0] * variances, variances

    def whiten(self, residuals: Array) -> Array:
        """Rows of residuals, in units of the readings' errors."""
        return self.error_whitener.reduce(residuals)

    def misfit(self, residual: Array) -> float:
        """The sum of squares of `whiten`, or infinity."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(np.square(self.whiten(residual)).sum())
        return value if math.isfinite(value) else math.inf

    @cached_property
    def error_whitener(self) -> Factor:
        return error_whitener(self.noise, self.shared, lambda: self.shared @ self.shared.T)


@attrs.define(eq=False, slots=False)
class InReadingSpace(Posterior):
    """With the covariance of the readings as a matrix, and the prior known only by products.

    Args:
        covariance: That matrix.
        shared_covariance: Gives a new matrix with the part of it that `shared` is the root of.
    """

    covariance: InnovationCovariance
    shared_covariance: Callable[[], Array]

    @cached_property
    def error_whitener(self) -> Factor:
        return error_whitener(self.noise, self.shared, self.shared_covariance)

    def solve(self, innovations: Array) -> Array:
        return self.covariance.solve(innovations)

    def gain(self, innovations: Array) -> Array:
        return self.prior.times(self.solve(innovations) @ self.jacobian)

    @cached_property
    def precisions(self) -> Array:
        return self.covariance.precisions()

    def log_evidence(self, innovation: Array) -> float:
        return self.covariance.log_density(innovation)

    def anomalies(self, count: int, rng: Generator) -> Ensemble:
        drawn = self.prior.draws(count, rng)
        errors = np.sqrt(self.noise) * rng.standard_normal((count, len(self.noise)))
        errors += rng.standard_normal((count, self.shared.shape[1])) @ self.shared.T
        return drawn - self.gain(drawn @ self.jacobian.T + errors)

    def variances(self) -> Array:
        size = self.jacobian.shape[1]
        if self.jacobian.size <= _MOST_EXACT and (before := prior_variances(self.prior))[1]:
            lost = np.zeros(size)
            for rows in blocks(len(self.jacobian), max(size, _BLOCK // _ROWS_AT_ONCE)):
                # The whitener is triangular, and a factor is quickest on columns.
                whitener = self.covariance.whitener[rows, : rows.stop]
                seen = self.jacobian[: rows.stop].T @ whitener.T
                lost += squares(self.prior.times(seen.T))
            if (before[0] - lost >= 1e-9 * before[0]).all():  # Otherwise too few digits are left.
                return before[0] - lost
        rng, ranges = np.random.default_rng(0), blocks(_DRAWS, size)
        drawn = (self.anomalies(rows.stop - rows.start, rng) for rows in ranges)
        return np.asarray(sum(map(squares, drawn)) / _DRAWS)

    def variances_of(self, jacobian: Array, shared: Array) -> Array:
        variances = np.empty(len(jacobian))
        for rows in blocks(*jacobian.shape):
            spread = self.prior.times(jacobian[rows])
            cross = self.jacobian @ spread.T + self.shared @ shared[rows].T
            before = np.einsum("ij,ij->i", spread, jacobian[rows]) + squares(shared[rows].T)
            variances[rows] = before - squares(self.covariance.whitener @ cross)
        return np.maximum(variances, 0.0)


@attrs.define(eq=False, slots=False)
class InStateSpace(Posterior):
    """With the prior's root as a matrix. It stays exact however wide the prior is.

    It takes no shared errors.
    """

    root: Array

    @cached_property
    def responses(self) -> Array:
        """The whitened readings of each row of `root`."""
        return self.whiten(self.root @ self.jacobian.T)

    @cached_property
    def coordinates(self) -> Array:
        """A root of the posterior covariance of the weights on `root`'s rows. It is triangular."""
        return condition(np.eye(len(self.root)), self.responses, np.zeros(len(self.noise)))[1]

    @cached_property
    def _after(self) -> tuple[Array, Array]:
        """The posterior's root, and its whitened readings."""
        return self.coordinates @ self.root, self.coordinates @ self.responses

    def solve(self, innovations: Array) -> Array:
        white, seen = self.whiten(innovations), self._after[1]
        return self.whiten(white - white @ seen.T @ seen)

    def gain(self, innovations: Array) -> Array:
        root, seen = self._after
        return np.asarray(self.whiten(innovations) @ seen.T @ root)

    @cached_property
    def precisions(self) -> Array:
        return np.asarray(np.maximum(1 - squares(self._after[1]), ROUNDING) / self.noise)

    def log_evidence(self, innovation: Array) -> float:
        white = self.whiten(innovation)
        weights = white @ self._after[1].T @ self.coordinates
        misfit = np.square(white - weights @ self.responses).sum() + weights @ weights
        volume = np.log(2 * np.pi * self.noise).sum()
        return float(np.log(np.abs(self.coordinates.diagonal())).sum() - (misfit + volume) / 2)

    def anomalies(self, count: int, rng: Generator) -> Ensemble:
        return _scores(count, len(self.root), rng) @ self._after[0]

    def variances(self) -> Array:
        return squares(self._after[0])

    def variances_of(self, jacobian: Array, shared: Array) -> Array:
        return squares(self._after[0] @ jacobian.T)


@attrs.define(eq=False, slots=False)
class InEnsembleSpace(InStateSpace):
    """For a prior that is stood in for by a few of its draws, which `root` holds.

    Chance correlations among them move components that no reading sees, and shrink their spread.
    So each draw is updated by the gain of the others, which leaves it the error of the estimate.
    That widening is limited to what the estimate's real step, `innovation`, accounts for.
    """

    innovation: Array

    @cached_property
    def _errors(self) -> Array:
        after, seen = self.coordinates.T @ self.coordinates, self._after[1]
        weights = self.whiten(self.innovation) @ seen.T @ self.coordinates
        kept = float(after.diagonal().mean())
        widening = min(1 / kept**2, (1 + float(np.mean(weights**2))) / kept)
        by_noise = seen.T @ self.coordinates
        return triangular(np.vstack([math.sqrt(widening) * after, by_noise])) @ self.root

    def anomalies(self, count: int, rng: Generator) -> Ensemble:
        return _scores(count, len(self.root), rng) @ self._errors

    def variances(self) -> Array:
        return squares(self._errors)

    def variances_of(self, jacobian: Array, shared: Array) -> Array:
        return squares(self._errors @ jacobian.T)


def _scores(count: int, size: int, rng: Generator) -> Array:
    """Standard normal rows. If there are enough, their mean and covariance are made exact."""
    scores = rng.standard_normal((count, size))
    if count < size + 4:
        return scores
    return np.asarray(math.sqrt(count - 1) * np.linalg.qr(scores - scores.mean(axis=0))[0])


def prior_variances(prior: Factor) -> tuple[Array, bool]:
    """Each component's variance, and whether it is exact. A large operator's come from draws."""
    parts, weights = getattr(prior, "parts", [prior]), getattr(prior, "weights", [1.0])
    total, is_exact = np.zeros(prior.shape[0]), True
    for part, weight in zip(parts, weights, strict=True):
        if type(part).variances is Factor.variances and math.prod(part.shape) > _MOST_EXACT:
            total += weight * squares(part.draws(_DRAWS, np.random.default_rng(0))) / _DRAWS
            is_exact = False
        else:
            total += weight * part.variances()
    return total, is_exact
