"""The error that a Kalman filter would have with some of the sensors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from da_core.algebra.conditioning import condition_stack
from da_core.arrays import Array
from da_core.interfaces.noise import GaussianNoise
from da_core.placement.course import Course, Stage

Subsets = NDArray[np.intp]

_ENTRIES_AT_ONCE = 2_000_000
_RANKING = 2  # Ranking the sensors by the adjoint costs as much as trying this many.
_LEAST_COST = 20**3  # Of a stage: smaller matrices cost no less, since the calls dominate.


class ExpectedError:
    """The RMS error over the scored stages, averaged over the courses.

    Args:
        readings: How many cycles each stage stands for.
        weights: Each stage's share of the mean square.
    """

    def __init__(
        self, courses: Sequence[Course], noise: GaussianNoise, readings: Array, weights: Array
    ) -> None:
        self._first = np.stack([course.covariance for course in courses])
        self._stages = [
            Stage(*map(np.stack, zip(*stages, strict=True)))
            for stages in zip(*(course.stages for course in courses), strict=True)
        ]
        self._noise, self._readings, self._weights = noise, readings, weights
        self.sensors = self._stages[0].jacobian.shape[1]
        self._variances = np.broadcast_to(noise.std**2, self.sensors)
        self._rank = max(stage.tangent.shape[1] for stage in self._stages)

    @property
    def cost(self) -> float:
        """About the multiplications that `of` takes for one subset."""
        return len(self._first) * len(self._stages) * max(_LEAST_COST, self._rank**3)

    def cost_of_exchange(self, count: int, budget: float) -> float:
        """The same for `with_each`, with a new base of about `count` sensors."""
        return self.cost * min(self.sensors, _RANKING + self._shortlist(budget))

    def _shortlist(self, budget: float) -> int:
        return max(1, round(budget / self.cost) - _RANKING)

    def of(self, subsets: Subsets) -> Array:
        """The error with each row of `subsets`."""
        entries = len(self._first) * self._rank * max(self._rank, subsets.shape[1])
        parts = np.array_split(subsets, -(-len(subsets) * entries // _ENTRIES_AT_ONCE))
        return np.concatenate([self._errors(part) for part in parts if len(part)])

    def with_each(self, base: list[int], budget: float) -> Array:
        """The error with `base` and each other sensor. It is infinite for one that is not tried.

        Beyond about `budget` multiplications, only the most promising are tried.
        """
        others, most = np.setdiff1d(np.arange(self.sensors), base), self._shortlist(budget)
        if len(others) > most + _RANKING:
            others = others[np.argsort(-self._promise(base)[others])[:most]]
        errors = np.full(self.sensors, np.inf)
        kept = np.tile(np.array(base, dtype=np.intp), (len(others), 1))
        errors[others] = self.of(np.column_stack([kept, others]))
        return errors

    def _errors(self, subsets: Subsets) -> Array:
        covariance, squares = self._first, np.zeros((len(subsets), len(self._first)))
        whitener = self._whitener(subsets)
        for stage, count, weight in zip(self._stages, self._readings, self._weights, strict=True):
            rows = _whitened(stage, count, subsets, whitener)
            covariance = condition_stack(_forecast(covariance, stage), rows)[0]
            squares += weight * ((stage.metric * covariance).sum(axis=(-2, -1)) + stage.outside)
        return np.asarray(np.sqrt(squares.clip(0)).mean(axis=1))

    def _whitener(self, subsets: Subsets) -> Array:
        """The inverse root of each subset's noise covariance, or of its diagonal as a column."""
        if self._noise.cov is None:
            return np.asarray(self._variances[subsets][:, None, :, None] ** -0.5)
        blocks = self._noise.cov[subsets[:, :, None], subsets[:, None]]
        return np.asarray(np.linalg.inv(np.linalg.cholesky(blocks))[:, None], dtype=np.float64)

    def _promise(self, base: list[int]) -> Array:
        """What each sensor's readings would gain if each came alone, by the filter's adjoint."""
        subset = np.array([base], dtype=np.intp)
        covariance, whitener, passed = self._first, self._whitener(subset), []
        for stage, count in zip(self._stages, self._readings, strict=True):
            rows = _whitened(stage, count, subset, whitener)[0]
            covariance, gain = condition_stack(_forecast(covariance, stage), rows)
            passed.append((covariance, stage.tangent - _turned(gain) @ (rows @ stage.tangent)))
        gains, later = np.zeros(self.sensors), np.zeros_like(covariance)
        for index, (covariance, closed) in reversed(list(enumerate(passed))):
            stage = self._stages[index]
            later = later + self._weights[index] * stage.metric
            rows = stage.jacobian @ covariance
            spread = (rows * stage.jacobian).sum(axis=-1) + self._variances / self._readings[index]
            gains += (((rows @ later) * rows).sum(axis=-1) / spread).sum(axis=0)
            later = _turned(closed) @ later @ closed
        return gains


class ExpectedErrorAtOnce(ExpectedError):
    """The same for one stage, where a sensor is added by a rank-one update."""

    _base: list[int] | None = None

    def cost_of_exchange(self, count: int, budget: float) -> float:
        return float(count * len(self._first) * max(_LEAST_COST, 5 * self.sensors * self._rank))

    def with_each(self, base: list[int], budget: float) -> Array:
        if self._base is None or base[: len(self._base)] != self._base:
            self._restart()
        assert self._base is not None
        for sensor in base[len(self._base) :]:
            self._add(sensor)
        squares = self._total[:, None] - self._gains()
        errors = np.sqrt(self._weights[0] * squares.clip(0)).mean(axis=0)
        errors[base] = np.inf
        return np.asarray(errors)

    def _restart(self) -> None:
        stage = self._stages[0]
        if self._base is None:
            covariance = _forecast(self._first, stage)
            self._crossed = stage.jacobian @ covariance
            values, vectors = np.linalg.eigh(stage.metric)
            self._scored = self._crossed @ (vectors * np.sqrt(values.clip(0))[:, None])
            self._unread = (stage.metric * covariance).sum(axis=(1, 2)) + stage.outside
        self._base, self._total, self._rows = [], self._unread, self._scored.copy()
        self._own = self._variances / self._readings[0]
        self._spread = (self._crossed * stage.jacobian).sum(axis=-1) + self._own
        self._columns = np.empty((len(self._first), 0, self.sensors))

    def _gains(self) -> Array:
        return np.asarray(np.einsum("csr,csr->cs", self._rows, self._rows) / self._spread)

    def _add(self, sensor: int) -> None:
        """One step of a Cholesky factorization of the readings' covariance, with this pivot."""
        assert self._base is not None
        column = (self._crossed @ self._stages[0].jacobian[:, sensor, :, None])[..., 0]
        if self._noise.cov is None:
            column[:, sensor] += self._own[sensor]
        else:
            column += self._noise.cov[sensor] / self._readings[0]
        column -= (self._columns[:, None, :, sensor] @ self._columns)[:, 0]
        std = np.sqrt(self._spread[:, sensor, None])
        column, row = column / std, self._rows[:, sensor] / std
        self._total = self._total - (row**2).sum(axis=1)
        for rows, left, right in zip(self._rows, column, row, strict=True):
            rows -= np.outer(left, right)
        self._spread = np.maximum(self._spread - column**2, 1e-9 * self._own)
        self._columns = np.concatenate([self._columns, column[:, None]], axis=1)
        self._base.append(sensor)


def _forecast(covariance: Array, stage: Stage) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return stage.tangent @ covariance @ _turned(stage.tangent) + stage.process


def _whitened(stage: Stage, count: float, subsets: Subsets, whitener: Array) -> Array:
    """The Jacobians of `count` readings as one, in units of their noise: (subsets, courses, …)."""
    rows, whitener = stage.jacobian[:, subsets].swapaxes(0, 1), count**0.5 * whitener
    return np.asarray(whitener * rows if whitener.shape[-1] == 1 else whitener @ rows)


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
