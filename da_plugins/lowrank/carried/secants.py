"""A model's tangent, learned from pairs of a change at the start and the change that it led to."""

import attrs
import numpy as np

from da_core import Array
from da_core.algebra import triangular

_DEPENDENT = 1e-6  # Of the largest singular value.


@attrs.define(eq=False)
class Secants:
    """The tangent A, as x ↦ x + interval · (x / scale) Bᵀ C, fitted by recursive least squares.

    It matches the newest pairs exactly. Among the tangents that do, it is the nearest to the last
    one, by a measure in which directions that are already known are costly to change. A constant
    tangent is therefore exact once the pairs have spanned the state.

    Args:
        scale: The size of each component.
        basis: B, orthonormal rows that span the changes tried so far.
        changes: C, what the model adds to each of them in one unit of time.
        uncertainty: T, where TᵀT is the covariance of a column of C, up to one factor.
        unknown: The entry of T for a direction that has never been tried.
    """

    scale: Array
    basis: Array
    changes: Array
    uncertainty: Array
    unknown: float = 1.0

    @classmethod
    def none(cls, scale: Array) -> "Secants":
        """The identity, before any pair."""
        nothing = np.empty((0, len(scale)))
        return cls(scale, nothing, nothing, np.empty((0, 0)))

    def applied(self, rows: Array, interval: float) -> Array:
        """A times each row."""
        moved: Array = rows + (interval * (rows / self.scale) @ self.basis.T) @ self.changes
        return moved

    def fitted(self, before: Array, misses: Array, interval: float) -> "Secants":
        """The fit to the changes `before`, whose forecasts the present fit `misses` by so much."""
        scaled = interval * before / self.scale
        basis, changes, uncertainty = self._extended(scaled)
        tried, unknown = scaled @ basis.T, self.unknown
        found = float(np.sum((misses / self.scale) ** 2))
        expected = float(np.sum((tried @ uncertainty.T) ** 2))
        if not len(self.basis) and expected > 0:
            ratio = max(np.sqrt(found / expected), 1e-12)
            uncertainty, unknown = ratio * uncertainty, ratio * unknown
        elif found > 2 * expected:  # What was known has changed, so every direction is uncertain.
            drift = (found - expected) / float(np.sum(tried**2))
            uncertainty = triangular(
                np.concatenate([uncertainty, np.sqrt(drift) * np.eye(len(uncertainty))])
            )
            unknown = float(np.sqrt(unknown**2 + drift))
        left, singular, right = np.linalg.svd(tried @ uncertainty.T, full_matrices=False)
        useful = singular > _DEPENDENT * singular.max(initial=0.0)
        settled = right[useful] @ uncertainty
        gain = settled.T @ (left[:, useful] / singular[useful]).T
        uncertainty = uncertainty - right[useful].T @ settled
        return Secants(self.scale, basis, changes + gain @ misses, uncertainty, unknown)

    def limited(self, rank: int, rows: Array) -> "Secants":
        """The fit in at most `rank` directions: those in which the root `rows` is largest."""
        if len(self.basis) <= rank:
            return self
        reach = (rows / self.scale) @ self.basis.T
        turn = np.linalg.eigh(reach.T @ reach)[1].T[-rank:]
        uncertainty = triangular(self.uncertainty @ turn.T)
        return Secants(
            self.scale, turn @ self.basis, turn @ self.changes, uncertainty, self.unknown
        )

    def _extended(self, scaled: Array) -> tuple[Array, Array, Array]:
        """B, C and T, with the directions of `scaled` that are new."""
        old, size = self.basis.shape
        new, least = scaled, _DEPENDENT * np.linalg.norm(scaled)
        for _ in range(2):  # The second pass removes what rounding left in the first.
            if old == size or not len(new):
                return self.basis, self.changes, self.uncertainty
            new = new - (new @ self.basis.T) @ self.basis
            columns, lengths, _ = np.linalg.svd(new.T, full_matrices=False)
            new, least = columns.T[lengths > least], 0.5
        uncertainty = self.unknown * np.eye(old + len(new))
        uncertainty[:old, :old] = self.uncertainty
        return (
            np.concatenate([self.basis, new]),
            np.concatenate([self.changes, 0 * new]),
            uncertainty,
        )
