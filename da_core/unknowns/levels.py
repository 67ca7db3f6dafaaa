"""Estimating the levels of noises from the likelihood of the innovations.

No linear update can learn a noise level, since a larger one moves the readings in no particular
direction. But the innovations' covariance is nearly linear in the noises' variances, so their log
likelihood is nearly quadratic in those. Each cycle adds its quadratic to a sum, and a level's
posterior is that sum times its lognormal prior. Here a level is a factor on the stated one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from da_core.arrays import Array
from da_core.interfaces.belief import Expectation
from da_core.interfaces.observation import Observation

NUDGE = 1.05
"""The factor on one level between a filter and its twin."""

_PRIOR_NODES = np.linspace(-4, 4, 33)
_LIKELIHOOD_NODES = np.linspace(-7, 7, 29)
_FARTHEST = 1e8  # From the stated level, either way.
_CAUTION = 0.5  # Set on static linear problems with one sensor and with four.
_MEMORY = 0.8  # The recent misfit fades over about five cycles.


class LevelPrior(NamedTuple):
    """The mean and the standard deviation of a level's logarithm, and that logarithm's bounds."""

    centre: float
    width: float
    low: float
    high: float

    def posterior(self, precision: float, pull: float) -> tuple[Array, Array]:
        """Levels and their probabilities, for a likelihood exp(pull v − precision v² / 2)."""
        near = (pull + math.sqrt(precision) * _LIKELIHOOD_NODES) / precision
        near = np.log(near.clip(_FARTHEST**-2, _FARTHEST**2)) / 2
        logs = np.concatenate([self.centre + self.width * _PRIOR_NODES, near])
        logs = np.sort(logs.clip(self.low, self.high))
        levels = np.exp(logs)
        variances, gaps = levels**2, np.diff(logs, prepend=logs[0], append=logs[-1])
        density = variances * (pull - precision * variances / 2)
        density -= ((logs - self.centre) / self.width) ** 2 / 2
        shares = np.exp(density - density.max()) * (gaps[1:] + gaps[:-1])
        return levels, shares / shares.sum()


class LikelihoodScore(NamedTuple):
    """One cycle's log likelihood, by relative changes of the variances.

    Args:
        gradient: Its gradient.
        fisher: Its expected curvature.
        squares: The sum of the squared whitened innovations.
        readings: Their number.
    """

    gradient: Array
    fisher: Array
    squares: float
    readings: int


@attrs.frozen(eq=False)
class LevelPosterior:
    """What the readings have said about the levels. It holds only numbers and arrays.

    Args:
        precision: A, in the log likelihood b · v − v · A v / 2 of the variances v.
        pull: b.
        priors: A row (precision, pull) for each level: the Gaussian that stands for its prior when
            the others are estimated, as in expectation propagation.
        mean: The levels' posterior means.
        spread: Their standard deviations.
        cycles: Those that had readings.
        squares: A fading sum of squared innovations.
        count: That of their number.
    """

    precision: Array
    pull: Array
    priors: Array
    mean: Array
    spread: Array
    cycles: int = 0
    squares: float = 0.0
    count: float = 0.0

    @classmethod
    def none(cls, priors: Sequence[LevelPrior]) -> "LevelPosterior":
        """Before any reading, each level is at its prior's median."""
        count = len(priors)
        median = np.exp([np.clip(x.centre, x.low, x.high) for x in priors])
        sites = 1e-6 * np.column_stack([median**-4, median**-2])
        spread = median * [x.width for x in priors]
        return cls(np.zeros((count, count)), np.zeros(count), sites, median, spread)

    def drifted(self, variances: Array) -> "LevelPosterior":
        """After the levels have gained these variances."""
        keep = np.eye(len(variances)) + self.precision * (4 * self.mean**2 * variances)
        precision, pull = (
            np.linalg.solve(keep, x).astype(float) for x in (self.precision, self.pull)
        )
        return attrs.evolve(self, precision=precision, pull=pull)

    def cautious(self, used: Array, priors: Sequence[LevelPrior]) -> Array:
        """The levels to filter with after `used`: above their means, while those are unsure.

        Too low a noise does lasting harm, since what never changes keeps the small spread that it
        gave. Few readings often suggest such a level, as the quadratic has a much thinner upper
        tail than their likelihood. So a variance v counts as √(v² + `_CAUTION` / A), up to one
        standard deviation above the prior's median.
        """
        precision = self.precision.diagonal().clip(_FARTHEST**-6)
        upper = np.hypot(self.mean**2, np.sqrt(_CAUTION / precision)) ** 0.5
        most = np.maximum(used, np.exp([min(x.centre + x.width, x.high) for x in priors]))
        return np.asarray(np.maximum(self.mean, np.minimum(most, upper)))

    def after(
        self, score: LikelihoodScore, used: Array, priors: Sequence[LevelPrior]
    ) -> "LevelPosterior":
        """With the score of a cycle that was filtered with the levels `used`."""
        if not (np.isfinite(score.gradient).all() and np.isfinite(score.fisher).all()):
            return self
        # Levels that are much too small overstate what readings tell. Innovations beyond chance
        # show by how much, and all that was learnt with those levels is discounted.
        squares = _MEMORY * self.squares + score.squares
        count = _MEMORY * self.count + score.readings
        excess = max(1.0, squares / (count + 3 * math.sqrt(2 * count)))
        # Early cycles were filtered with poorer levels, so a cycle weighs as much as its number.
        kept, variances = self.cycles / (self.cycles + 1), used**2
        fisher = score.fisher / np.outer(variances, variances)
        precision = (kept * self.precision + fisher) / excess / excess
        pull = (
            (kept * self.pull + score.gradient / variances + fisher @ variances) / excess / excess
        )

        sites, moments = self.priors.copy(), np.empty((2, len(priors)))
        for i, prior in enumerate(priors):
            own, own_pull = precision[i, i], pull[i]
            if rest := [j for j in range(len(priors)) if j != i]:
                others = precision[np.ix_(rest, rest)] + np.diag(sites[rest, 0])
                through = np.linalg.solve(others, precision[rest, i])
                own -= through @ precision[rest, i]
                own_pull -= through @ (pull[rest] + sites[rest, 1])
            own = max(own, _FARTHEST**-6)
            levels, shares = prior.posterior(own, own_pull)
            moments[:, i] = _moments(levels, shares)
            centre, width = _moments(levels**2, shares)
            sites[i, 0] = max((width + 1e-6 * centre) ** -2 - own, 1e-3 * own)
            sites[i, 1] = centre * (sites[i, 0] + own) - own_pull
        mean, spread = moments
        cycles = self.cycles + 1
        return LevelPosterior(precision, pull, sites, mean, spread, cycles, squares / excess, count)


def score(
    observation: Observation,
    own: Expectation,
    twins: Sequence[Expectation | None],
    of_sensors: Sequence[bool],
) -> LikelihoodScore:
    """The score of some readings, which a filter expected as `own`.

    A level's twin is a filter that has had that level `NUDGE` times as large. Their
    difference is how the innovations depend on it. With no twin, only a sensor noise has an effect.
    """
    given = [own, *(own if twin is None else twin for twin in twins)]
    rows = [observation.values - own.mean, *(each.mean - own.mean for each in given[1:])]
    roots = [own.deviations, *(twin.deviations for twin in twins if twin is not None)]
    white = observation.noise.whiten(np.vstack([*rows, *roots]))
    count = white.shape[1]
    if count > len(white):  # Outside the span of these rows there is the noise alone.
        white = np.asarray(np.linalg.qr(white.T, mode="r")).T
    ends = np.cumsum([len(rows), *map(len, roots)])
    signal = white[ends[0] : ends[1]]
    variances, directions = np.linalg.eigh(signal.T @ signal)
    noise = 1 / (1 + np.maximum(variances, 0))
    means, _, *others = np.split(white @ (directions * np.sqrt(noise)), ends[:-1])

    step, sensors = NUDGE**2 - 1, np.array(of_sensors, dtype=np.float64)
    innovation, shifts = means[0], means[1:] / step
    changes = sensors[:, None, None] * np.diag(noise)
    for change, root in zip(
        (x for x, twin in zip(changes, twins, strict=True) if twin), others, strict=True
    ):
        change += (root.T @ root - np.diag(1 - noise)) / step
    flat, beyond = changes.reshape(len(changes), -1), count - len(noise)
    surprise = np.outer(innovation, innovation) - np.eye(len(noise))
    gradient = shifts @ innovation + (flat @ surprise.ravel() - beyond * sensors) / 2
    fisher = shifts @ shifts.T + (flat @ flat.T + beyond * np.outer(sensors, sensors)) / 2
    return LikelihoodScore(gradient, fisher, float(innovation @ innovation), count)


def _moments(values: Array, shares: Array) -> tuple[float, float]:
    mean = float(values @ shares)
    return mean, math.sqrt((values - mean) ** 2 @ shares)
