"""Learning the prior, the shared errors, each reading's noise and the pace from a sample of frames.

The frames themselves give every variance by their marginal likelihood. A signal that keeps the
share ρ from one frame to the next changes by 2 (1 − ρ) of its variance, and white noise by twice
its own. So the changes give ρ, and tell white noise from an error that lasts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array
from da_core.algebra import (
    Hyperprior,
    InnovationCovariance,
    VarianceComponents,
    maximize_marginal_likelihood,
    squares,
)
from da_plugins.inverse.tracking.linearization import Linearization, prior_with
from da_plugins.inverse.tracking.sample import Frame, Sample

# Shares of the variance of a typical reading. Without the first, which was chosen on a pig's chest,
# the errors that an operator declares may explain the whole signal.
_MOST_SHARED, _FIRST_NOISE, _LEAST_NOISE = 0.12, 0.01, 1e-6
_MOST_WHITE, _LEAST_OWN = 0.9, 0.3  # of the noise that its patterns give a reading
_PATTERN_FRAMES = 4.0  # Those patterns count as so many frames against a reading's own errors.
_UNSOUND = 6.0  # The ratio of a reading's squared errors to theirs, at which it has a fault.
_SLOWEST, _FEWEST_CHANGES = 2e-3, 3  # The least 1 − ρ, and the changes that it takes to learn it.
_FIXED = 1e-4  # The width that stands for none.


class Variances(NamedTuple):
    """What has been learnt.

    Args:
        logs: The logarithm of each term's variance.
        excess: Each reading's noise variance, less what the patterns give it.
        unsound: The same, but 0 where it is not far beyond them.
        scale: The variance of a typical reading, or 0 before anything was learnt.
        pace: The logarithms of 1 − ρ, and of the share of the noise that is white.
        memory: The time in which the signal's correlation falls to 1 / e.
    """

    logs: Array
    excess: Array
    unsound: Array
    scale: float
    pace: Array
    memory: float

    @classmethod
    def guessed(cls, linear: Linearization) -> "Variances":
        logs = np.log([term.variance for term in linear.terms])
        signal = np.exp(logs[: len(linear.crosses)]) @ _diagonals(linear)[: len(linear.crosses)]
        logs = _first_logs(linear, _typical(signal), _typical(signal), np.arange(len(signal)))[0]
        return cls(logs, np.zeros(len(signal)), np.zeros(len(signal)), 0.0, np.zeros(2), 0.0)

    def kept(self, elapsed: float) -> float:
        """ρ over this time."""
        return math.exp(-elapsed / self.memory) if self.memory else float(elapsed == 0)


class Model(NamedTuple):
    """The Gaussian model that the variances give.

    Args:
        signal: The signal's covariance.
        noise: The variance of each reading's white noise, if it is sound.
        excess: What an unsound one has beyond that.
        image: The state's regression on the signal, (readings, state).
        variances: The state's, before any reading.
        unseen: What is left of them if the signal is known.
        draws: Draws of the state about its mean, if the signal is known.
    """

    signal: Array
    noise: Array
    excess: Array
    image: Array
    variances: Array
    unseen: Array
    draws: Array

    @classmethod
    def of(
        cls, linear: Linearization, learnt: Variances, white: bool, draws: int, rng: Generator
    ) -> "Model":
        """With `white` false, the user has stated the white noise, and none is added to that."""
        fields, shared, noise = np.split(
            np.exp(learnt.logs), [len(linear.crosses), len(linear.grams)]
        )
        own = noise @ np.array([term.part for term in linear.noise])
        own = np.maximum(own + np.minimum(learnt.excess, 0), _LEAST_OWN * own)
        own += _LEAST_NOISE * learnt.scale
        share = min(math.exp(learnt.pace[1]), _MOST_WHITE) * white
        signal = np.tensordot(np.append(fields, shared), linear.grams, 1)
        signal[np.diag_indices(len(own))] += (lasting := (1 - share) * own)
        whitener = InnovationCovariance.of(signal.copy(), 0.0).whitener
        seen = whitener @ np.tensordot(fields, linear.crosses, 1)
        image = whitener.T @ seen
        states = prior_with(linear.field, learnt.logs).draws(draws, rng)
        signals = states @ linear.jacobian.T + rng.normal(0, np.sqrt(lasting), (draws, len(own)))
        for term, variance in zip(linear.shared, shared, strict=True):
            signals += rng.normal(0, math.sqrt(variance), (draws, term.part.shape[1])) @ term.part.T
        variances = fields @ linear.variances
        unseen = np.maximum(variances - squares(seen), 0.0)
        excess = np.maximum(learnt.excess, 0)
        return cls(signal, share * own, excess, image, variances, unseen, states - signals @ image)


def relearnt(
    linear: Linearization,
    before: Variances,
    sample: Sample,
    frame: Frame,
    steps: int,
) -> Variances:
    """After some steps on the readings that this frame has, and most of the sample too."""
    usual = sample.measured[:, frame.rows].mean(axis=0) >= 0.5
    rows = frame.rows[usual] if usual.mean() > 0.5 else frame.rows
    values, measured = sample.values[:, rows], sample.measured[:, rows]
    counts = np.maximum(measured.sum(axis=0), 1)
    if not (scale := _typical(np.mean(values**2, axis=0))):
        return before
    components = linear.components(rows, frame.stated[rows] + _LEAST_NOISE * scale)
    # Beside a stated noise, the patterns stand only for what that leaves out.
    level = min(scale, _typical(frame.stated[rows]) or scale)
    first, most = _first_logs(linear, scale, level, rows)

    def own_noise(errors: Array, sound: Array, noise: Array) -> Array:
        # The posterior mean under an inverse gamma prior, which for one frame is Student's rule.
        surplus = np.sum(measured * errors**2, axis=0) - counts * sound
        least = (_LEAST_OWN - 1) * (noise - components.least)
        return np.asarray(np.maximum(surplus / (counts + _PATTERN_FRAMES), least))

    def unsound(errors: Array, sound: Array, noise: Array) -> Array:
        # The patterns are fitted to all the others, or they would sink to the quietest reading.
        ratios = np.sum(measured * errors**2, axis=0) / (counts * sound)
        limit = (_UNSOUND + 12 / counts) * max(1.0, float(np.median(ratios)))
        return np.asarray(own_noise(errors, sound, noise) * (ratios > limit))

    is_near = before.scale > 0 and abs(math.log(scale / before.scale)) < 3
    logs = before.logs if is_near else first
    excess = np.maximum(before.unsound[rows] * is_near, sample.excess[:, rows].mean(axis=0))
    logs, excess = maximize_marginal_likelihood(
        components, values, logs, _hyperprior(linear, first), steps, excess, unsound, most=most
    )
    total = InnovationCovariance.of(components.signal(logs), components.noise(logs) + excess)
    errors, variances = total.left_out(values)
    excesses, faults = before.excess.copy(), before.unsound.copy()
    faults[rows] = excess
    noise = components.noise(logs)
    learnt_own = own_noise(errors, np.maximum(variances - excess, noise), noise)
    excesses[rows] = excess if frame.stated.any() else learnt_own  # What is stated is believed.
    learnt = before._replace(logs=logs, excess=excesses, unsound=faults, scale=scale)
    return _paced(learnt, components, sample, rows, steps)


def _paced(
    learnt: Variances,
    components: VarianceComponents,
    sample: Sample,
    rows: NDArray[np.intp],
    steps: int,
) -> Variances:
    timed = sample.gaps > 0
    if timed.sum() < _FEWEST_CHANGES:
        return learnt
    gap = float(np.quantile(sample.gaps[timed], 0.5, method="lower"))
    changes = sample.changes[timed & (np.abs(sample.gaps / gap - 1) < 0.5)][:, rows]
    signal, noise = components.signal(learnt.logs), components.noise(learnt.logs)
    least = components.least + np.maximum(learnt.excess[rows], 0)
    # A spike in one frame is also in the change to the next, which does not know of it.
    spikes = 4 * np.maximum(np.mean(changes**2, axis=0) / 2 - 4 * (signal.diagonal() + noise), 0)
    both = VarianceComponents(None, signal[None], least + spikes, (noise - components.least)[None])
    wide = Hyperprior(np.zeros(2), np.eye(2) / 4)
    pace = maximize_marginal_likelihood(
        both, changes / math.sqrt(2), learnt.pace, wide, steps, most=np.zeros(2)
    )[0]
    kept = 1 - max(math.exp(pace[0]), _SLOWEST)
    return learnt._replace(pace=pace, memory=-gap / math.log(kept) if kept > 0 else 0.0)


def _first_logs(
    linear: Linearization, scale: float, level: float, rows: NDArray[np.intp]
) -> tuple[Array, Array]:
    """The logarithms to expect if a typical reading has the variance `scale`, and their limits.

    The noise starts as a small share of `level`.
    """
    terms, fields, signals = linear.terms, len(linear.crosses), len(linear.grams)
    variances, most = np.array([[term.variance, term.most] for term in terms]).T
    diagonals, is_free = _diagonals(linear)[:, rows], np.array([term.width > 0 for term in terms])
    if linear.field.relative:
        variances[:fields] *= scale / (_typical(variances[:fields] @ diagonals[:fields]) or scale)
    if is_free[signals:].all():
        noise = _typical(variances[signals:] @ diagonals[signals:])
        variances[signals:] *= _FIRST_NOISE * level / noise
    for k in range(fields, signals):
        if is_free[k] and math.isinf(most[k]) and (size := _typical(diagonals[k])):
            most[k] = _MOST_SHARED * scale / size
    return np.log(np.minimum(variances, most)), np.log(most)


def _hyperprior(linear: Linearization, mean: Array) -> Hyperprior:
    widths, fields = np.array([term.width for term in linear.terms]), len(linear.crosses)
    covariance = np.diag(np.maximum(widths, _FIXED) ** 2)
    is_free = widths[:fields] > 0
    covariance[:fields, :fields] += linear.field.together * np.outer(is_free, is_free)
    return Hyperprior(mean, np.linalg.inv(covariance))


def _diagonals(linear: Linearization) -> Array:
    return np.vstack([np.einsum("kii->ki", linear.grams), *(term.part for term in linear.noise)])


def _typical(variances: Array) -> float:
    """Their mean, in which the highest fifth, which may be wild, count as the next."""
    if not (positive := variances[variances > 0]).size:
        return 0.0
    return float(np.minimum(positive, np.quantile(positive, 0.8)).mean())
