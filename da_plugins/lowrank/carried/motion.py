"""What a model does to a mean and a covariance, where the model offers its tangent."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble, InputError, StateSpaceModel, TangentForecast
from da_core.algebra import SMALL, reciprocal, squares
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.samples import shrunk

# Of a nonlinear model's errors of linearization with the state's error, since they last for several
# cycles. It was chosen on the nonlinear study's families that are not held out.
_CORRELATION = 0.3
_MOST_LASTING = 0.2  # Of the spread. Larger errors scramble themselves within a cycle or two.
_NEGLIGIBLE = 1e-7  # Of a component's spread.


@attrs.define(eq=False)
class LinearForecast:
    """One forecast, to first order.

    Args:
        mean: The new mean.
        rows: What the tangent makes of each row of the root.
        noise: Factors L of the covariances L Lᵀ that the forecast adds.
        runs: The states that went through the model.
        members: The forecast members, if they are a fair sample.
        memory: What the next forecast should know.
        missed: The variances of the tangent's errors.
        is_curved: Whether those errors come from curvature, and so last for several cycles.
    """

    mean: Array
    rows: Array
    noise: list[Any]
    runs: int
    members: Ensemble | None = None
    memory: dict[str, Any] = attrs.field(factory=dict)
    missed: Array | None = None
    is_curved: bool = False


def by_tangent(
    model: StateSpaceModel, step: TangentForecast, mean: Array, rows: Array
) -> LinearForecast:
    """The motion that a model's own `step` from `mean` describes."""
    size, tangent, noise = len(mean), step.tangent, step.noise_factor
    state = np.asarray(step.state, dtype=np.float64)
    if (
        state.shape != (size,)
        or (tangent is not None and tangent.shape != (size, size))
        or (noise is not None and (len(noise.shape) != 2 or noise.shape[0] != size))
    ):
        shapes = [None if x is None else x.shape for x in (state, tangent, noise)]
        raise InputError(
            f"{type(model).__name__}.forecast_with_tangent gave a state, a tangent and a noise "
            f"factor of the shapes {shapes}. They must be ({size},), ({size}, {size}) and "
            f"({size}, any number)."
        )
    return LinearForecast(state, applied(tangent, rows), [] if noise is None else [noise], 1)


def applied(tangent: Any, rows: Array) -> Array:
    """The tangent times each row."""
    if tangent is None or not len(rows):
        return rows
    if type(tangent) is not np.ndarray:
        return np.ascontiguousarray((tangent @ rows.T).T, dtype=np.float64)
    if max(tangent.size, rows.size) > SMALL * SMALL:
        return np.asarray(rows.dot(tangent.T))
    product = np.empty((len(rows), len(tangent)))
    kernels.apply(np.ascontiguousarray(tangent, np.float64), np.ascontiguousarray(rows), product)
    return product


def checked_by_members(
    motion: LinearForecast, linear: Array, members: Ensemble, rng: Generator
) -> LinearForecast:
    """The motion, widened by what its tangent misses of the forecast `members`.

    `linear` holds the tangent's prediction of each member, less the mean. A miss that the process
    noise explains changes nothing, so on a linear model the motion stays exact.
    """
    motion.members, motion.runs = members, motion.runs + len(members)
    noise = _variances(motion.noise[0], rng) if motion.noise else np.zeros(len(motion.mean))
    with np.errstate(over="ignore", invalid="ignore"):
        # Each component is measured in the unit of its variance.
        misses, weights = members - motion.mean - linear, reciprocal(squares(motion.rows) + noise)
        found, explained = float(squares(misses).dot(weights)), float(noise.dot(weights))
        if not found < math.inf:  # The filter replaces the members that failed.
            healthy = np.isfinite(misses).all(axis=1)
            misses, linear = misses[healthy], linear[healthy]
            found = float(squares(misses).dot(weights))
    # A χ² of this many degrees exceeds that bound about once in a million (Laurent and Massart).
    count = len(misses)
    bound = (count + 8 * math.sqrt(count) + 16) * explained
    if count < 2 or found <= bound + 1e-20 * count:
        return motion
    share, offset = 1 - bound / found, misses.mean(axis=0)
    misses, linear = misses - offset, linear - linear.mean(axis=0)
    # Where the model saturates, the members move less than the tangent says.
    slope = np.clip(np.einsum("ij,ij->j", misses, linear) * reciprocal(squares(linear)), -1, 0)
    motion.mean = motion.mean + share * offset
    errors = math.sqrt(share / (count - 1)) * (misses - slope * linear)
    motion.rows = motion.rows * (1 + share * slope)
    motion.noise += shrunk(errors, count - 1)
    motion.missed, motion.is_curved = squares(errors), True
    return motion


def inflated_for(rows: Array, missed: Array | None) -> Array:
    """The root `rows`, inflated by its covariance with errors that have the variances `missed`."""
    if missed is None:
        return rows
    shares = np.minimum(missed * reciprocal(squares(rows)), 1.0)
    factor = math.sqrt(1 + 2 * _CORRELATION * min(math.sqrt(shares.mean()), _MOST_LASTING))
    return np.asarray(rows * np.where(shares > _NEGLIGIBLE**2, factor, 1.0))


def _variances(factor: Any, rng: Generator) -> Array:
    """The diagonal of L Lᵀ, which for a linear operator is an estimate."""
    if isinstance(factor, np.ndarray):
        return squares(factor.T)
    if hasattr(factor, "power"):
        return np.asarray(factor.power(2).sum(axis=1)).ravel()
    return squares(factor.matmat(rng.standard_normal((factor.shape[1], 32))).T) / 32
