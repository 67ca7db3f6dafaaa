"""A forecast in the terms that gains are written in, and ways to recombine its members."""

import math

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from da_core.algebra import kernels
from da_core.algebra.draws import standard_normal
from da_core.arrays import FLOAT, Array, Ensemble, as_floats
from da_core.ensembles import centred
from da_core.errors import FilterError, InputError
from da_core.interfaces.observation import Observation

_BLOCK = 2**16  # Entries of an ensemble that are recombined at a time: they fit in the cache.
_SMALL = 4000  # Up to this many entries, a kernel recombines them faster than BLAS.
_LARGEST = 1e100  # Of a sum of squares: beyond it, the products that follow may overflow.


@attrs.define(eq=False)
class Forecast:
    """An ensemble, and its predicted readings in units of the noise.

    Args:
        ensemble: X, (members, state).
        responses: B, the whitened predictions, centred and over √(members − 1): (members, sensors).
        innovation: The whitened difference between the readings and the mean prediction.
    """

    ensemble: Ensemble
    responses: Array
    innovation: Array

    @classmethod
    def of(cls, ensemble: ArrayLike, observation: Observation) -> "Forecast":
        """Check an ensemble, and compare it with an observation that has no missing reading."""
        members = _checked(ensemble, observation.operator.state_size)
        predicted, noise = observation.predict(members), observation.noise
        std = noise.std.flatten() if noise.cov is None else np.ones(1)
        responses, innovation, size = kernels.compared(predicted, observation.values, std)
        if noise.cov is not None:
            responses, innovation = noise.whiten(responses), noise.whiten(innovation)
        if not size < _LARGEST:
            raise _unusable(observation)
        return cls(members, responses, innovation)


def centre(samples: ArrayLike) -> tuple[Array, Array]:
    """The mean of the rows, and the anomalies A, scaled so that AᵀA is the sample covariance."""
    return centred(_checked(samples, None))


def recombine(ensemble: Ensemble, left: Array, right: Array) -> Ensemble:
    """X + left · right · A, where A is the anomalies of X.

    A large ensemble goes a block of columns at a time, so the result is the only large array.
    """
    members, state = ensemble.shape
    if ensemble.size <= _SMALL and _fit(members, left, right):
        result = np.empty((members, state))
        kernels.recombined(ensemble, left, right, result)
        return result
    if ensemble.size <= _BLOCK:
        changes: Array = left @ (right @ centred(ensemble)[1])
        changes += ensemble
        return changes
    factors = [left @ right] if members < 2 * len(right) else [left, right]
    # With rows that sum to zero, the last factor takes the mean out by itself.
    factors[-1] = (factors[-1] - factors[-1].mean(axis=1, keepdims=True)) / math.sqrt(members - 1)
    result = np.empty_like(ensemble)
    width = max(_BLOCK // members, 256)
    for start in range(0, state, width):
        block = ensemble[:, start : start + width]
        change = block - block[0]
        for factor in reversed(factors):
            change = factor @ change
        np.add(block, change, out=result[:, start : start + width])
    return result


def _fit(members: int, left: Array, right: Array) -> bool:
    """Whether a kernel, which checks nothing, can take these factors."""
    return (
        type(left) is type(right) is np.ndarray
        and left.dtype is right.dtype == FLOAT
        and left.shape == (members, len(right))
        and right.shape[1:] == (members,)
    )


def rotate(ensemble: Ensemble, rng: Generator) -> Ensemble:
    """The members mixed by a uniformly random rotation that keeps their mean and covariance."""
    members, state = ensemble.shape
    mean, anomalies = centre(ensemble)
    if state < members - 1:
        coordinates = np.asarray(np.linalg.qr(anomalies, mode="r"))
        coordinates *= np.copysign(1.0, coordinates.diagonal())[:, None]
    else:  # In an orthonormal basis of the vectors that sum to zero.
        coordinates = anomalies[1:] + anomalies[0] / (math.sqrt(members) - 1)
    draws = centred(standard_normal(rng, (members, len(coordinates))))[1]
    rotated: Ensemble = mean + _orthonormal(draws).dot(math.sqrt(members - 1) * coordinates)
    return rotated


def _orthonormal(columns: Array) -> Array:
    """Q of the QR factorization whose R has a positive diagonal."""
    if columns.size <= _SMALL and kernels.orthonormalize(columns, frame := np.empty(columns.shape)):
        return frame
    packed, reflectors, _, _ = lapack.dgeqrf(columns)
    signed: Array = lapack.dorgqr(packed, reflectors)[0] * np.copysign(1.0, packed.diagonal())
    return signed


def _checked(ensemble: ArrayLike, state_size: int | None) -> Ensemble:
    members = as_floats(ensemble, "the ensemble")
    if members.ndim != 2 or not members.shape[1]:
        raise InputError(f"the ensemble must have the shape (members, state), not {members.shape}.")
    if state_size is not None and members.shape[1] != state_size:
        turned = " It seems to be (state, members): transpose it." * (len(members) == state_size)
        raise InputError(
            f"the ensemble must have the shape (members, {state_size}), not {members.shape}."
            + turned
        )
    if len(members) < 2:
        raise InputError(f"an ensemble needs at least 2 members, not {len(members)}.")
    return members


def _unusable(observation: Observation) -> Exception:
    observation.check_complete()
    return FilterError(
        f"at time {observation.time:g}, a member's predicted reading is not finite, or is over "
        "1e50 times the noise away from the reading. Constrain the state, or narrow the prior."
    )
