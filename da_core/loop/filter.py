"""The filter loop: forecast, constrain, update, constrain."""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Ensemble, brief
from da_core.errors import EllidaError, EllidaWarning, FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.scheme import Analysis, AnalysisScheme
from da_core.loop import kernels, members
from da_core.loop.arguments import Options, backwards, check_order, generator
from da_core.loop.blame import explained
from da_core.loop.blocks import Variable
from da_core.loop.frame import frame
from da_core.loop.history import History, Row, collect
from da_core.loop.result import assemble
from da_core.loop.screening import Screened, offered_readings, screen
from da_core.loop.sensors import Layout, SensorRoll
from da_core.loop.watch import TrackWatch

if TYPE_CHECKING:
    import xarray as xr

_REPLACEMENT_TRIES = 10


class Filter:
    """The filter loop one step at a time, for live data.

    Args:
        model: Moves the ensemble between observations.
        scheme: Updates it at each.
        ensemble: The members at time `start`: (members, state).
        start: The time of `ensemble`.
        rng: A seed or a generator.
        recorders: Add outputs to the result.
        withhold: With k, sensors 0, k, 2k, … are predicted and scored but not assimilated.
        reject: Drop a reading whose innovation exceeds this many standard deviations.
    """

    def __init__(
        self,
        model: StateSpaceModel,
        scheme: AnalysisScheme,
        ensemble: ArrayLike,
        start: float = 0.0,
        rng: int | Generator = 0,
        *,
        recorders: Iterable[Recorder] = (),
        withhold: int | None = None,
        reject: float | None = None,
    ) -> None:
        self._options = Options(model, scheme, start, tuple(recorders), withhold, reject)
        self._model, self._scheme, self._time = model, scheme, float(start)
        self._ensemble = members.checked_ensemble(ensemble)
        members.check_state_size(self._ensemble, model)
        self._rng = generator(rng)
        self._cycles = self._replaced = 0
        self._history = History(self._ensemble.shape[1])
        self._sensors = SensorRoll(withhold)
        self._watch = TrackWatch()
        self._first_operator: ObservationOperator | None = None
        self._known: tuple[ObservationOperator, Layout] | None = None
        self._warned: set[str] = set()
        self._attributes: dict[str, Any] = {}

    @property
    def ensemble(self) -> Ensemble:
        """The current members: (members, state)."""
        return self._ensemble

    @property
    def time(self) -> float:
        """The time of the current members."""
        return self._time

    def step(self, observation: Observation, truth: ArrayLike | None = None) -> Cycle:
        """Run one cycle. A `truth` is scored and recorded; the model and scheme never see it."""
        if not isinstance(observation, Observation):
            raise InputError(f"the filter takes Observation objects, not {brief(observation)}.")
        try:
            return self._cycle(observation, truth)
        except Exception as cause:
            if not self._cycles and not isinstance(cause, FilterError):
                members.check_orientation(self._ensemble, observation)
            place = f"in cycle {self._cycles + 1}, at time {observation.time:.12g}"
            error = explained(cause, place, observation.time)
        error.result = self._result("failed", str(error))
        raise error

    def result(self) -> "xr.Dataset":
        """The cycles so far, with their summary."""
        return self._result("done")

    def flush(self) -> "xr.Dataset":
        """Return `result()` and forget its cycles, so that an endless run holds no more memory."""
        result = self.result()
        self._history.clear()
        return result

    def _cycle(self, observation: Observation, truth: ArrayLike | None) -> Cycle:
        time, model, ensemble = observation.time, self._model, self._ensemble
        layout = self._layout(observation)
        self._replaced = 0
        if time > self._time:
            moved = model.forecast(ensemble, self._time, time, self._rng)
            ensemble = self._valid(moved, model, "forecast")
        elif time == self._time:
            ensemble = self._valid(ensemble, model, "forecast")
        else:
            raise backwards(time, self._time, self._cycles)

        forecast, screened = self._screened(ensemble, observation, layout)
        ensemble, analysis = forecast, _NO_ANALYSIS
        if screened.usable is not None:
            analysis = self._scheme.update(forecast, screened.usable, self._rng)
            if not isinstance(analysis, Analysis):
                raise InputError(
                    f"{type(self._scheme).__name__}.update returned {type(analysis).__name__}. "
                    "Return Analysis(ensemble)."
                )
            ensemble = self._valid(analysis.ensemble, self._scheme, "update")

        cycle = self._record(observation, layout, screened, forecast, ensemble, analysis, truth)
        self._ensemble, self._time = ensemble, time
        self._cycles += 1
        if analysis.successor is not None:
            self._scheme = analysis.successor
        return cycle

    def _layout(self, observation: Observation) -> Layout:
        known = self._known
        if (
            known is None
            or known[0] is not observation.operator
            or len(known[1].columns) != len(observation.values)
        ):
            members.check_state_size(self._ensemble, observation.operator)
            known = self._known = observation.operator, self._sensors.layout(observation)
            if self._first_operator is None:
                self._first_operator = observation.operator
        return known[1]

    def _valid(self, returned: Any, owner: object, method: str) -> Ensemble:
        """What a method returned, with its failed members replaced, and constrained."""
        shape = self._ensemble.shape
        ensemble = members.returned_ensemble(returned, shape, owner, method)
        if not kernels.all_finite(ensemble):
            failed = ~np.isfinite(ensemble).all(axis=1)
            ensemble = members.replace(ensemble, failed, f"after the {method}", self._rng)
            self._replaced += int(failed.sum())
        constrained = self._model.constrain(ensemble)
        if constrained is ensemble:
            return ensemble
        return members.returned_ensemble(constrained, shape, self._model, "constrain")

    def _screened(
        self, ensemble: Ensemble, observation: Observation, layout: Layout
    ) -> tuple[Ensemble, Screened]:
        """The forecast, once all its predictions are finite, and the readings compared with it."""
        offered = offered_readings(observation, layout)
        for attempt in range(_REPLACEMENT_TRIES):
            screened = screen(observation, offered, ensemble, self._options.reject)
            if screened.spread == 0 and (ensemble == ensemble[0]).all():
                self._warn("identical", observation.time, _IDENTICAL)
            if math.isfinite(screened.spread) or screened.usable is None:
                return ensemble, screened
            failed = ~np.isfinite(screened.usable.predict(ensemble)).all(axis=1)
            if not failed.any():
                return ensemble, screened
            ensemble = members.replace(ensemble, failed, "in their predicted readings", self._rng)
            ensemble = self._valid(ensemble, self._model, "forecast")
            self._replaced += 0 if attempt else int(failed.sum())
        raise FilterError(
            f"{type(observation.operator).__name__}.observe is not finite for some members, nor "
            "for their replacements. Let the model's `constrain` keep states where it is defined."
        )

    def _record(
        self,
        observation: Observation,
        layout: Layout,
        screened: Screened,
        forecast: Ensemble,
        ensemble: Ensemble,
        analysis: Analysis,
        truth: ArrayLike | None,
    ) -> Cycle:
        moments = np.empty((2, ensemble.shape[1]))
        rms_spread = kernels.moments(ensemble, moments)
        if not math.isfinite(rms_spread):
            raise FilterError("the ensemble's spread is not finite. The filter has diverged.")
        # The history keeps these arrays, and the caller gets views of them.
        moments.flags.writeable = False
        mean, spread = moments[0], moments[1]
        predicted = np.empty(0)
        if len(observation.values):
            predicted = observation.predict(moments[:1].copy())[0].copy()
        self._watch_track(observation, screened, predicted)

        outputs: dict[str, Any] = {}
        if screened.rejected is not None:
            outputs["rejected"] = Variable(("sensor",), screened.rejected)
        if truth is not None:
            truth = fields.array(truth, "the truth", len(mean))
            outputs |= _scores(ensemble, mean, spread, truth)
        cycle = Cycle(
            *(self._cycles, observation.time, observation, forecast, ensemble),
            *(mean, spread, predicted, analysis.diagnostics, truth),
        )
        if analysis.diagnostics:
            collect(outputs, analysis.diagnostics, self._scheme)
        for recorder in self._options.recorders:
            collect(outputs, recorder.record(cycle), recorder)
        row = Row(
            *(observation.time, moments, screened.readings, predicted, rms_spread),
            *(screened.ratio, self._watch.lost, self._replaced, layout),
        )
        self._history.append(row, outputs)
        return cycle

    def _watch_track(self, observation: Observation, screened: Screened, predicted: Array) -> None:
        offered = screened.offered
        count = len(predicted) if offered is None else int(offered.sum())
        if count and self._watch.suspects(screened.capped_squares, count):
            residuals = (observation.values - predicted) / observation.noise.std
            self._watch.confirm(residuals if offered is None else residuals[offered])
            if self._watch.lost:
                self._warn("lost", observation.time, _LOST.format(self._watch.ratio))

    def _warn(self, topic: str, time: float, text: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(f"at time {time:.12g}, {text}", EllidaWarning, stacklevel=2)

    @contextmanager
    def _keeping_result(self) -> Iterator[None]:
        """Give the finished cycles to an error that comes from the source of the observations."""
        try:
            yield
        except EllidaError as error:
            if error.result is None:
                error.result = self._result("failed", str(error))
            raise

    def _frame(self, status: str, reason: str = "") -> "xr.Dataset":
        parts = self._model, self._first_operator, self._scheme
        outcome = {"status": status, "reason": reason} if reason else {"status": status}
        return frame(self._ensemble, self._sensors, *parts).assign_attrs(self._attributes | outcome)

    def _result(self, status: str, reason: str = "") -> "xr.Dataset":
        return assemble(
            self._frame(status, reason), self._history.blocks(), self._options.recorders
        )


def assimilate(
    model: StateSpaceModel,
    scheme: AnalysisScheme,
    ensemble: ArrayLike,
    observations: Iterable[Observation],
    start: float = 0.0,
    rng: int | Generator = 0,
    *,
    recorders: Iterable[Recorder] = (),
    truth: Iterable[ArrayLike] | None = None,
    withhold: int | None = None,
    reject: float | None = None,
) -> "xr.Dataset":
    """Filter `observations`, which are consumed lazily, and return a row for each.

    `truth` gives the true state at each observation, for scoring. See `Filter` for the rest.
    """
    loop = Filter(
        model, scheme, ensemble, start, rng, recorders=recorders, withhold=withhold, reject=reject
    )
    if isinstance(observations, Sequence):
        check_order(observations, start)
    states = itertools.repeat(None) if truth is None else iter(truth)
    with loop._keeping_result():
        for observation in observations:
            state = next(states, None)
            if state is None and truth is not None:
                raise InputError(f"the truth ends before the observation at {observation.time:g}.")
            loop.step(observation, state)
    return loop.result()


def _scores(ensemble: Ensemble, mean: Array, spread: Array, truth: Array) -> dict[str, Any]:
    ranks = np.zeros(len(mean), dtype=np.int32)
    error, crps, coverage = kernels.scores(np.sort(ensemble, axis=0), mean, spread, truth, ranks)
    return {
        "truth": Variable(("state",), truth),
        "truth_rank": Variable(("state",), ranks),
        "error": error,
        "crps": crps,
        "coverage": coverage,
    }


_NO_ANALYSIS = Analysis(np.empty((0, 0)))
_IDENTICAL = (
    "all members are identical, so the ensemble has no spread to update. Widen the prior, add "
    "process noise, or give the scheme a background."
)
_LOST = (
    "the filter seems to have lost track: the squared innovations are {:.1f} times what its "
    "spread and the noise explain. Check the noise level and the prior, or add members or "
    "inflation."
)
