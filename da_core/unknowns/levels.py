"""Estimating the level of a noise, by recursive maximum likelihood.

No linear update can learn a noise level, since a larger one moves the readings in no particular
direction. Instead each cycle takes a step of Fisher scoring on the density of its innovations.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.interfaces.adaptive_noise import AdaptiveNoise, SettledNoise, StudentNoise, reweighted
from da_core.interfaces.belief import Expectation
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation

# Early cycles were filtered with a wrong level. With this share of each cycle's information kept,
# their weight falls as 1 / cycles², at the price of a third more variance.
_KEPT_INFORMATION = 0.5
_SCORING_STEPS = 20
_FARTHEST = math.log(1e6)  # From the stated level.


class Level(NamedTuple):
    """The logarithm of a factor on a stated noise, and how well it is known."""

    log: float
    information: float
    variance: float

    def drifted(self, variance: float) -> "Level":
        return Level(self.log, 1 / (1 / self.information + variance), self.variance + variance)

    def moved(self, log: float, fisher: float, limits: tuple[float, float]) -> "Level":
        """At a new estimate, which readings of this Fisher information led to."""
        total = self.information + fisher
        gain = fisher / total
        return Level(
            min(max(log, limits[0], -_FARTHEST), limits[1], _FARTHEST),
            self.information + _KEPT_INFORMATION * fisher,
            (1 - gain) ** 2 * self.variance + gain / total,
        )


@attrs.frozen(init=False, eq=False)
class UncertainNoise(AdaptiveNoise):
    """A stated sensor noise times a factor, which a cycle's readings correct before their use."""

    stated: GaussianNoise
    level: Level
    limits: tuple[float, float]

    def __init__(self, stated: GaussianNoise, level: Level, limits: tuple[float, float]) -> None:
        noise = SettledNoise(stated, math.exp(level.log))
        self.__attrs_init__(noise.std, noise.cov, noise._factor, stated, level, limits)

    def select(self, sensors: NDArray[np.intp]) -> "UncertainNoise":
        return UncertainNoise(self.stated.select(sensors), self.level, self.limits)

    def _settled(self, residuals: Array, deviations: Array) -> SettledNoise:
        noise, efficiency = SettledNoise(self, 1.0), 1.0
        if isinstance(self.stated, StudentNoise):
            noise = reweighted(self, self.stated.dof, residuals, deviations)
            efficiency = self.stated.dof / (self.stated.dof + 3)
        white = noise.whiten(residuals), noise.whiten(deviations)
        step, fisher = _best_step(*white, self.level.information, efficiency)
        level = self.level.moved(self.level.log + step, fisher, self.limits)
        factor = math.exp(level.log - self.level.log)
        return SettledNoise(noise, factor, noise.weights, noise.log_density_change, level)


def _best_step(
    residuals: Array, deviations: Array, information: float, efficiency: float
) -> tuple[float, float]:
    """The likeliest logarithm of a factor on a noise of variance 1, and its Fisher information.

    The prior of the variance is an inverse gamma distribution. So if the forecast is exact, the
    variance becomes a weighted mean of the squared residuals.
    """
    _, singular, directions = np.linalg.svd(deviations, full_matrices=False)
    along = directions @ residuals
    signal, squares = singular**2, along**2
    others, rest = len(residuals) - len(along), float(np.sum((residuals - along @ directions) ** 2))
    variance = 1.0
    for _ in range(_SCORING_STEPS):
        totals = signal + variance
        shares = variance / totals
        score = float(shares @ (squares / totals - 1)) + rest / variance - others
        score -= information / 2 * (1 - 1 / variance)
        fisher = 2 * efficiency * (float(shares @ shares) + others)
        change = max(2 * score / (information + fisher), -0.9)
        variance *= 1 + change
        if abs(change) < 1e-2:
            break
    return math.log(variance) / 2, fisher


def scored(
    level: Level,
    observation: Observation,
    expected: tuple[Expectation, Expectation],
    nudge: float,
    limits: tuple[float, float],
) -> Level:
    """A process noise's level after some readings.

    `expected` are the forecasts of the filter and of a twin of it, whose level's logarithm has
    always been larger by `nudge`. Their difference is how the innovations depend on the level.
    """
    (own, other), values, noise = expected, observation.values, observation.noise
    first, second = len(own.deviations), len(own.deviations) + len(other.deviations)
    rows = [own.deviations, other.deviations, values - own.mean, other.mean - own.mean]
    white = noise.whiten(np.vstack(rows))
    if white.shape[1] > len(white):  # Outside the span of these rows, the two agree.
        white = np.asarray(np.linalg.qr(white.T, mode="r")).T
    signal = white[:first].T @ white[:first]
    variances, directions = np.linalg.eigh(signal)
    white = white @ (directions / np.sqrt(np.maximum(variances, 0) + 1))
    innovation, shift = white[-2], white[-1] / nudge
    change = white[first:second].T @ white[first:second] - white[:first].T @ white[:first]
    change /= nudge
    score = shift @ innovation + (innovation @ change @ innovation - change.trace()) / 2
    fisher = float(shift @ shift + np.sum(change**2) / 2)
    if not math.isfinite(score + fisher):
        return level
    # The covariance follows a new level only over some cycles, so a step is at most a doubling.
    factor = min(max(1 + 2 * score / (level.information + fisher), 0.25), 4.0)
    return level.moved(level.log + math.log(factor) / 2, fisher, limits)
