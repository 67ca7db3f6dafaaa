"""A Kalman filter in the space of the readings, with what it has learnt.

The signal, which is what the state and the shared errors add to the readings, is an
Ornstein-Uhlenbeck process. All that the readings can say of the state goes through it, so the
filter's matrices have the size of the readings, whatever the size of the state.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from da_core import Array
from da_plugins.inverse.tracking.linearization import Linearization
from da_plugins.inverse.tracking.outliers import Screened, screen
from da_plugins.inverse.tracking.sample import Frame, Sample
from da_plugins.inverse.tracking.variances import Model, Variances, relearnt

_EVERY = 16  # The variances are learnt again after so many frames, and more often at first.
_FIRST_STEPS, _STEPS = 12, 2  # of the maximizer: at first or after a surprise, and otherwise
_SURPRISE = 6.0  # The mean squared innovation at which the past is dropped and all is relearnt.


class Signal(NamedTuple):
    """A Gaussian for the signal, with the covariance rootᵀ root."""

    mean: Array
    root: Array

    def moved(self, model: Model, kept: float) -> "Signal":
        if kept == 1:
            return self
        covariance = kept**2 * (self.root.T @ self.root) + (1 - kept**2) * model.signal
        return Signal(kept * self.mean, _root(covariance))


class Track(NamedTuple):
    """What the filter carries from one frame to the next.

    Args:
        signal: The belief now.
        before: The belief from which that was forecast.
        elapsed: The time of that forecast, or 0 once it has had readings.
        kept: The correlation over that time.
        variances: What has been learnt.
        model: What follows from it.
        sample: What it was learnt from.
        count: The frames so far.
        last: The latest frame's values, or NaN if it had none.
        bend: What the operator's nonlinearity adds to the estimate.
        mark: Tells the operator from another.
    """

    signal: Signal
    before: Signal
    elapsed: float
    kept: float
    variances: Variances
    model: Model
    sample: Sample
    count: int  # type: ignore[assignment]
    last: Array
    bend: Array
    mark: Array

    @classmethod
    def begun(cls, linear: Linearization, members: int, rng: Generator) -> "Track":
        (readings, size), variances = linear.jacobian.shape, Variances.guessed(linear)
        model = Model.of(linear, variances, True, members, rng)
        signal = Signal(np.zeros(readings), _root(model.signal))
        rest = Sample.empty(readings), 0, np.full(readings, np.nan), np.zeros(size), linear.mark
        return cls(signal, signal, 0.0, 1.0, variances, model, *rest)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Track":
        kinds = cls.__annotations__
        return cls(**{k: kinds[k](**v) if isinstance(v, Mapping) else v for k, v in stored.items()})

    def stored(self) -> dict[str, Any]:
        parts = self._asdict().items()
        return {k: v._asdict() if hasattr(v, "_asdict") else v for k, v in parts}

    def moved(self, elapsed: float) -> "Track":
        kept = self.variances.kept(elapsed)
        return self._replace(
            signal=self.signal.moved(self.model, kept),
            before=self.signal,
            elapsed=elapsed,
            kept=kept,
            last=self.last + np.nan if self.elapsed else self.last,
            bend=kept * self.bend,
        )

    def learnt(
        self, linear: Linearization, frame: Frame, rng: Generator
    ) -> tuple["Track", Screened]:
        """With this frame in the sample, and at times with new variances and their forecast."""
        screened, count = screen(frame, *self.signal, self.model), self.count + 1
        if not frame.values[frame.rows].any():  # The reference would teach that there is no noise.
            return self, screened
        is_new = not self.variances.scale or screened.fit.misfit > _SURPRISE * len(frame.rows)
        measured = ~np.isnan(frame.values) & ~frame.is_saturated
        filled = np.where(measured, frame.values, screened.estimate)
        excess = screened.excess * measured
        rows = np.array([filled, measured, excess, np.nan_to_num(filled - self.last)])
        gap = np.array([0.0 if np.isnan(self.last[0]) else self.elapsed])
        is_news = is_new or bool(excess.any())
        sample = self.sample.offered(Sample._make([*rows[:, None], gap]), count, is_news, rng)
        track = self._replace(sample=sample, count=count)
        if not is_new and count % min(_EVERY, 2 ** max(count.bit_length() - 2, 0)):
            return track, screened
        steps = _FIRST_STEPS if is_new or count <= 4 else _STEPS
        variances = relearnt(linear, self.variances, sample, frame, steps)
        model = Model.of(linear, variances, not frame.stated.any(), len(self.model.draws), rng)
        kept = 0.0 if is_new else variances.kept(self.elapsed)
        signal = (self.before if self.elapsed else self.signal).moved(model, kept)
        track = track._replace(signal=signal, kept=kept, variances=variances, model=model)
        return track, screen(frame, *signal, model)


def _root(covariance: Array) -> Array:
    return np.asarray(np.linalg.cholesky(covariance).T, np.float64)
