"""Choosing the variances of a linear Gaussian model by their marginal likelihood.

The innovation d has the covariance S = S₀ + Σ aₛ Gₛ + diag(v₀ + Σ bⱼ vⱼ + e). The logarithms of a
and b take Newton steps on N(d; 0, S) with the average information (Gilmour, Thompson and Cullis
1995), under a Gaussian prior of their own. The excess e is what outliers have beyond their noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from da_core.algebra.conditioning import InnovationCovariance
from da_core.arrays import Array

_LONGEST_STEP = 1.5


class VarianceComponents(NamedTuple):
    """The parts of S. Their logarithmic factors are those of the `grams`, and then the `shapes`.

    Args:
        known: S₀, or `None`.
        grams: The matrices Gₛ, (count, readings, readings).
        least: v₀, (readings,).
        shapes: The diagonals vⱼ, (count, readings).
    """

    known: Array | None
    grams: Array
    least: Array
    shapes: Array

    def noise(self, logs: Array) -> Array:
        """The diagonal part, without any excess."""
        return np.asarray(self.least + np.exp(logs[len(self.grams) :]) @ self.shapes)

    def signal(self, logs: Array) -> Array:
        """A new matrix with the rest."""
        total = np.tensordot(np.exp(logs[: len(self.grams)]), self.grams, 1)
        return total if self.known is None else total + self.known


class Hyperprior(NamedTuple):
    """A Gaussian for the logarithms of the variances."""

    mean: Array
    precision: Array


def maximize_marginal_likelihood(
    components: VarianceComponents,
    innovation: Array,
    logs: Array,
    hyperprior: Hyperprior,
    steps: int,
    excess: Array | None = None,
    outliers: Callable[[Array, Array, Array], Array] | None = None,
    tolerance: float = 1.0,
    most: Array | None = None,
) -> tuple[Array, Array]:
    """The logarithms of the variances, and the excesses, after at most `steps` steps from `logs`.

    Args:
        innovation: One, or rows of independent ones. `outliers` gets errors of the same shape.
        outliers: Gives the next excesses, from each reading's leave-one-out error, the variance of
            that error if the reading is sound, and its noise's. Without it they stay.
        tolerance: Stop after a step of this length, in standard deviations of the logarithms.
        most: Upper limits on the logarithms.
    """
    grams, shapes, size = components.grams, components.shapes, innovation.shape[-1]
    count, most = innovation.size // size, np.full(len(logs), np.inf) if most is None else most
    logs = np.minimum(logs, most)
    excess = np.zeros(size) if excess is None else excess
    for _ in range(steps):
        noise = components.noise(logs)
        covariance = InnovationCovariance.of(components.signal(logs), noise + excess)
        weights = covariance.solve(innovation)
        rows = weights.reshape(count, size)
        pulls = np.concatenate([rows @ grams, shapes[:, None] * rows]).reshape(len(logs), -1)
        pulls *= np.exp(logs)[:, None]
        whitened = (pulls.reshape(-1, size) @ covariance.whitener.T).reshape(pulls.shape)
        information = whitened @ whitened.T / 2
        # Only the lower triangle of S⁻¹ is filled, which halves its cost.
        lower = lapack.dlauum(covariance.whitener.T, overwrite_c=True)[0].T
        diagonal = lower.diagonal()
        traces = 2 * (grams.reshape(len(grams), size**2) @ lower.ravel())
        traces = np.append(traces - np.einsum("sii,i->s", grams, diagonal), shapes @ diagonal)
        slope = (pulls @ rows.ravel() - count * traces * np.exp(logs)) / 2
        # The second term makes the step about ln(pull / trace) far from the top.
        curvature = information + np.diag(np.abs(slope)) / 2 + hyperprior.precision
        slope -= hyperprior.precision @ (logs - hyperprior.mean)
        free, step = (logs < most) | (slope < 0), np.zeros(len(logs))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        logs = np.minimum(logs + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), most)
        if outliers is not None:
            excess = outliers(weights / diagonal, np.maximum(1 / diagonal - excess, noise), noise)
        if step @ curvature @ step < tolerance**2:
            break
    return logs, excess
