"""Choosing the variances of a linear Gaussian model by their evidence, with outliers set aside.

The data z have the covariance K = K₀ + Σ aₛ Gₛ + diag(v₀ + Σ bⱼ vⱼ + e). The evidence is their
density, N(z; 0, K). The logarithms of a and b climb it by Newton steps with the average
information (Gilmour, Thompson and Cullis, 1995), under a wide Gaussian prior of their own. The
excess e is 0, except for a datum that the others predict badly.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from da_core import Array, FilterError

OUTLYING = 3.0
"""A datum that the others miss by more than this many standard deviations loses weight."""
MOST_ROWS = 1500
"""The variances are chosen on at most this many data, since each Gₛ is held whole."""

_LONGEST_STEP = 1.5


class Terms(NamedTuple):
    """The parts of K: `known` K₀ or `None`, `grams` Gₛ, `least` v₀ and `shapes` vⱼ."""

    known: Array | None
    grams: Array
    least: Array
    shapes: Array

    def noise(self, logs: Array) -> Array:
        return np.asarray(self.least + np.exp(logs[len(self.grams) :]) @ self.shapes)

    def signal(self, logs: Array) -> Array:
        total = np.tensordot(np.exp(logs[: len(self.grams)]), self.grams, 1)
        return total if self.known is None else total + self.known


class Hyperprior(NamedTuple):
    """A Gaussian for the logarithms of the variances."""

    mean: Array
    precision: Array


def climb(
    terms: Terms, data: Array, logs: Array, excess: Array, prior: Hyperprior, steps: int
) -> tuple[Array, Array]:
    """The logarithms of the variances, and the excesses, after at most this many steps."""
    count = len(terms.grams)
    for _ in range(steps):
        noise = terms.noise(logs)
        # Only the lower triangle is filled, which halves the cost of the inverse.
        lower = lapack.dlauum(inverse_root(terms.signal(logs), noise + excess).T)[0].T
        diagonal = lower.diagonal()

        def solve(columns: Array, lower: Array = lower) -> Array:
            return np.asarray(
                lower @ columns + lower.T @ columns - (lower.diagonal() * columns.T).T
            )

        weights = solve(data)
        pulls = np.vstack([terms.grams @ weights, terms.shapes * weights])
        traces = 2 * (terms.grams.reshape(count, -1) @ lower.ravel())
        traces -= np.einsum("sii,i->s", terms.grams, diagonal)
        traces = np.append(traces, terms.shapes @ diagonal) * np.exp(logs)
        pulls *= np.exp(logs)[:, None]
        slope = (pulls @ weights - traces) / 2
        # The second term makes the step about ln(pull / trace) far from the top.
        curvature = pulls @ solve(pulls.T) / 2 + np.diag(np.abs(slope)) / 2 + prior.precision
        step = np.linalg.solve(curvature, slope - prior.precision @ (logs - prior.mean))
        logs = logs + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        excess = excesses(weights, diagonal, excess)
        if step @ curvature @ step < 1:
            break
    return logs, excess


def excesses(weights: Array, diagonal: Array, excess: Array) -> Array:
    """The variance that makes each datum's leave-one-out error plausible, from K⁻¹z and K⁻¹."""
    errors, variances = left_out(weights, diagonal, excess)
    return np.asarray(np.maximum(errors**2 - OUTLYING**2 * variances, 0.0) / 3)


def left_out(weights: Array, diagonal: Array, excess: Array) -> tuple[Array, Array]:
    """By how much the others miss each datum, and the variance of that for a sound datum."""
    return weights / diagonal, np.maximum(1 / diagonal - excess, 1e-12)


def inverse_root(signal: Array, noise: Array) -> Array:
    """L⁻¹, for L Lᵀ = signal + diag(noise). It takes the place of `signal`."""
    signal[np.diag_indices(len(signal))] += noise
    root, failed = lapack.dpotrf(signal.T, overwrite_a=True)
    if failed:
        raise FilterError("the readings' covariance is singular. Look for readings that are wild.")
    return np.asarray(lapack.dtrtri(root, overwrite_c=True)[0].T)


def inversion_bytes(cells: int, readings: int) -> int:
    """About the most memory that the inversion of a series holds at once, without the solver."""
    grams = 20 * min(readings, MOST_ROWS) ** 2
    return 8 * (6 * cells * readings + 4 * cells**2 + 4 * readings**2 + grams)
