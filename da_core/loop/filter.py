"""The filter loop: forecast, constrain, update, constrain."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core.arrays import Ensemble, brief
from da_core.errors import EllidaError, FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.scheme import Analysis, AnalysisScheme
from da_core.loop import kernels, members
from da_core.loop.arguments import Options, backwards, check_order, generator, iterable
from da_core.loop.blame import explained
from da_core.loop.journal import Journal
from da_core.loop.screening import Screened, offered_readings, screen
from da_core.loop.sensors import Layout

if TYPE_CHECKING:
    import xarray as xr

_REPLACEMENT_TRIES = 10
_NO_ANALYSIS = Analysis(np.empty((0, 0)))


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
        self._options = Options(
            model, scheme, start, tuple(iterable(recorders, "recorders")), withhold, reject
        )
        self._model, self._scheme, self._time = model, scheme, float(start)
        self._ensemble = members.checked_ensemble(ensemble)
        members.check_state_size(self._ensemble, model)
        self._rng = generator(rng)
        self._journal = Journal(self._options, self._ensemble.shape[1])
        self._replaced = 0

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
            if not self._journal.cycles and not isinstance(cause, FilterError):
                members.check_orientation(self._ensemble, observation)
            place = f"in cycle {self._journal.cycles + 1}, at time {observation.time:.12g}"
            error = explained(cause, place, observation.time)
        error.result = self._journal.result(self._ensemble, "failed", str(error))
        raise error

    def result(self) -> "xr.Dataset":
        """The cycles so far, with their summary."""
        return self._journal.result(self._ensemble, "done")

    def flush(self) -> "xr.Dataset":
        """Return `result()` and forget its cycles, so that an endless run holds no more memory."""
        result = self.result()
        self._journal.history.clear()
        return result

    def _cycle(self, observation: Observation, truth: ArrayLike | None) -> Cycle:
        time, ensemble, scheme = observation.time, self._ensemble, self._scheme
        if time < self._time:
            raise backwards(time, self._time, self._journal.cycles)
        layout = self._journal.open_cycle(observation, ensemble)
        self._replaced = 0

        if time > self._time:
            ensemble = self._model.forecast(ensemble, self._time, time, self._rng)
        ensemble = self._valid(ensemble, self._model, "forecast")
        forecast, screened = self._screened(ensemble, observation, layout)
        ensemble, analysis = forecast, _NO_ANALYSIS
        if screened.usable is not None:
            analysis = scheme.update(forecast, screened.usable, self._rng)
            if not isinstance(analysis, Analysis):
                raise InputError(
                    f"{type(scheme).__name__}.update returned {type(analysis).__name__}. "
                    "Return Analysis(ensemble)."
                )
            ensemble = self._valid(analysis.ensemble, scheme, "update")

        cycle = self._journal.close_cycle(
            observation, screened, forecast, analysis, ensemble, self._replaced, truth
        )
        self._ensemble, self._time = ensemble, time
        if analysis.successor is not None:
            self._scheme = analysis.successor
        return cycle

    def _valid(self, returned: Any, owner: object, method: str) -> Ensemble:
        """What a method returned, with its failed members replaced, and constrained."""
        shape = self._ensemble.shape
        ensemble = members.returned_ensemble(returned, shape, owner, method)
        if not kernels.all_finite(ensemble):
            failed = members.not_finite(ensemble)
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
            if math.isfinite(screened.spread) or screened.usable is None:
                return ensemble, screened
            failed = members.not_finite(screened.usable.predict(ensemble))
            if not failed.any():
                return ensemble, screened
            ensemble = members.replace(ensemble, failed, "in their predicted readings", self._rng)
            ensemble = self._valid(ensemble, self._model, "forecast")
            self._replaced += 0 if attempt else int(failed.sum())
        raise FilterError(
            f"{type(observation.operator).__name__}.observe is not finite for some members, nor "
            "for their replacements. Let the model's `constrain` keep states where it is defined."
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
    observations = iterable(observations, "observations")
    if isinstance(observations, Sequence):
        check_order(observations, start)
    if truth is None:
        return run_through(loop, zip(observations, itertools.repeat(None)))
    return run_through(loop, _with_truth(observations, truth))


def run_through(
    loop: Filter,
    steps: Iterable[tuple[Observation, ArrayLike | None]],
    on_cycle: Callable[[Cycle], None] | None = None,
) -> "xr.Dataset":
    """Step through observations and truths. An error from their source carries the result too."""
    try:
        for observation, truth in steps:
            cycle = loop.step(observation, truth)
            if on_cycle is not None:
                on_cycle(cycle)
    except EllidaError as error:
        if error.result is None:
            error.result = loop._journal.result(loop.ensemble, "failed", str(error))
        raise
    return loop.result()


def _with_truth(
    observations: Iterable[Observation], truth: Iterable[ArrayLike]
) -> Iterable[tuple[Observation, ArrayLike]]:
    states = iter(truth)
    for index, observation in enumerate(observations):
        if (state := next(states, None)) is None:
            raise InputError(f"the truth has {index} states, but there are more observations.")
        yield observation, state
