"""What a filter notes about its cycles, and the result that this gives."""

import json
import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from da_core import shapes
from da_core.arguments import Options
from da_core.arrays import Array, Ensemble
from da_core.component_errors import explained
from da_core.ensembles import not_finite
from da_core.errors import EllidaWarning, FilterError
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Cycle
from da_core.interfaces.variables import Variable, variable
from da_core.loop.advance import Outcome, State
from da_core.loop.screening import Screened, Screening
from da_core.outputs.catalogue import catalogue
from da_core.outputs.outlook import BeliefOutlook
from da_core.results.assembly import assemble
from da_core.results.blocks import Block
from da_core.results.frame import frame
from da_core.results.history import History, collect
from da_core.results.residuals import residuals
from da_core.results.scores import relabelled_spread, score
from da_core.results.sensors import Layout, SensorRoll
from da_core.results.smoothed_rows import LATE, LATE_DIMS, Blocks, with_smoothed
from da_core.results.smoother import Smoother
from da_core.unknowns.estimation import Estimation, OwnOutlook
from da_core.verdict.chance import FEW_CYCLES
from da_core.verdict.tracking import TrackWatch

if TYPE_CHECKING:
    import xarray as xr

_INTERVALS = 5  # The latest gaps between readings, whose median is the usual one.
_IDENTICAL = (
    "all members are identical, so the ensemble has no spread to update. Widen the prior, add "
    "process noise, or give the scheme a background."
)
_LOST = (
    "the filter seems to have lost track: the squared innovations are {:.1f} times what its "
    "spread and the noise explain. Check the noise level and the prior. If they are right, {}."
)


class Journal:
    """Measures and records each cycle. Nothing here changes the ensemble or draws a number."""

    def __init__(self, options: Options, state_size: int) -> None:
        self.cycles = 0
        self.intervals: list[float] = []
        self.history = History(state_size)
        self.sensors = SensorRoll(options.withhold)
        self.watch = TrackWatch()
        self.stand_in: Callable[[Any], Any] | None = None  # Workers have one for a model.
        self.smoother = None if options.smooth is None else Smoother(options.smooth)
        self.first_operator: ObservationOperator | None = None
        self.attributes: dict[str, Any] = {}
        self.options, self.size = options, state_size
        self.estimation: Estimation | None = None
        self._operator: ObservationOperator | None = None
        self._layout = Layout(np.empty(0, np.intp), None)
        self._screening = Screening()
        self._warned: set[str] = set()

    def expect(self, observations: Iterable[Observation], cycles: int | None) -> None:
        """Say what is known of a run beforehand, for the checks that need it."""
        self.sensors.expect(observations)
        if self.smoother is not None:
            self.smoother.cycles = cycles

    def screening(self, observation: Observation, ensemble: Ensemble) -> Screening:
        """Which of the observation's sensors are withheld. They are checked when they change."""
        operator = observation.operator
        if operator is not self._operator or len(observation.values) != len(self._layout.columns):
            shapes.check_state_size(ensemble[:, : self.size], operator)
            self._operator, self._layout = operator, self.sensors.layout(observation)
            self._screening = Screening(self._layout.withheld, self.options.reject)
            if self.first_operator is None:
                self.first_operator = operator
        return self._screening

    def record(
        self,
        observation: Observation,
        before: State,
        state: State,
        outcome: Outcome,
        truth: ArrayLike | None,
        is_wanted: bool,
    ) -> Cycle | None:
        """Record the cycle that led from `before` to `state`, and return it if it `is_wanted`."""
        belief, recorders = state.belief, self.options.recorders
        if self.estimation is not None:
            observation, belief, outcome = self.estimation.shown(observation, state, outcome)
            recorders = self.estimation.recorders(state)
        if state.time > before.time:
            self.intervals = [*self.intervals[1 - _INTERVALS :], state.time - before.time]
        time, ensemble, forecast = observation.time, belief.members, outcome.forecast.members
        screened, diagnostics = outcome.screened, outcome.diagnostics
        moments, rms_spread = belief.moments()
        if not math.isfinite(rms_spread):
            raise FilterError("the ensemble's spread is not finite. The filter has diverged.")
        if (hindsight := outcome.hindsight) is not None:
            parts = time, observation.values, observation.operator, hindsight.noise
            observation = Observation(*parts, observation.references)
            predicted = np.array(hindsight.predicted, np.float64)
        elif (tried := outcome.tried) is not None and tried[0] == moments[0].tobytes():
            predicted = tried[1]
        elif len(observation.values):
            predicted = observation.predict(moments[:1].copy())[0].copy()
        else:
            predicted = np.empty(0)
        self._watch_over(observation, screened, forecast, predicted)

        outputs: dict[str, Any] = {}
        if screened.rejected is not None:
            outputs["rejected"] = Variable(("sensor",), screened.rejected)
        if screened.reweighting is not None:
            weights = np.full(len(predicted), np.nan)
            weights[screened.kept()] = screened.reweighting.weights
            outputs["reading_weight"] = Variable(("sensor",), weights)
        if truth is not None:
            truth = score(self.options.model, ensemble, moments[0], moments[1], truth, outputs)
        if state.scheme.learns_noise:  # The fit is to the stated noise.
            outcome.fit = None
        if diagnostics:
            collect(outputs, diagnostics, self.options.scheme)
        cycle = None
        if is_wanted or recorders:  # They get copies, which they may change.
            estimate = ensemble, moments[0].copy(), moments[1].copy(), predicted.copy()
            rest = diagnostics, truth, self.outlook(state)
            cycle = Cycle(self.cycles, time, observation, forecast, *estimate, *rest)
            for recorder in recorders:
                collect(outputs, recorder.record(cycle), recorder)
                cycle.recorded = outputs
        row = (  # A `Row`, which would take longer to make.
            time,
            moments,
            screened.readings,
            predicted,
            residuals(observation, outcome, predicted, moments),
            rms_spread,
            screened.ratio,
            self.watch.lost,
            outcome.replaced,
            outcome.log_likelihood,
            self._layout,
        )
        if self.smoother is not None and (late := self.smoother.add(before, state)) is not None:
            outputs[LATE] = Variable(LATE_DIMS, late)
        self.history.append(row, outputs)
        self.cycles += 1
        return cycle

    def outlook(self, state: State) -> Outlook:
        estimation = self.estimation
        model = self.options.model if estimation is None else estimation.model(state)
        model = model if self.stand_in is None else self.stand_in(model)
        outlook = BeliefOutlook(model, state.scheme, state.belief, state.time, self.intervals)
        if estimation is None or not estimation.problem.parameters:
            return outlook
        return OwnOutlook(outlook, estimation.problem)

    def frame(self, state: State, status: str, reason: str = "") -> "xr.Dataset":
        """A result without its cycles."""
        parts = self.options.model, self.first_operator, self.options.scheme
        outcome = {"status": status, "reason": reason} if reason else {"status": status}
        result = frame(state.belief.members[:, : self.size], self.sensors, *parts)
        result.attrs |= self.attributes | outcome | {"remedy": self.options.scheme.remedy}
        if self.smoother is not None and status != "incomplete":
            result.attrs["smooth"] = str(self.smoother.lag)
        if listed := catalogue(self.options.recorders):
            result.attrs["outputs"] = json.dumps(listed)
        if self.estimation is not None:
            result.attrs["unknowns"] = json.dumps(self.estimation.problem.described())
        if status != "done" or not self.cycles:
            return result
        outlook, outputs = self.outlook(state), dict[str, Any]()
        if self.cycles < FEW_CYCLES and self.watch.last_fit and not state.scheme.learns_noise:
            result.attrs["last_fit"] = json.dumps(self.watch.last_fit)
        collect(outputs, state.scheme.final_outputs(state.belief), state.scheme)
        if (kept := relabelled_spread(self.options.model, result.variables["ensemble"].values)) < 1:
            result.attrs["relabelled_spread"] = kept
        for recorder in self.options.recorders:
            try:
                collect(outputs, recorder.record_beyond(outlook), recorder)
            except Exception as error:
                raise explained(error, "after the last cycle")  # noqa: B904 - it sets the cause.
        beyond = {name: tuple(variable(name, x)) for name, x in outputs.items()}
        return result.assign(beyond) if beyond else result

    def result(self, state: State, status: str, reason: str = "") -> "xr.Dataset":
        blocks = list(self.completed(self.history.blocks, state)())
        parts = self.options.recorders, self.options.scheme
        return assemble(self.frame(state, status, reason), blocks, *parts)

    def completed(self, blocks: Blocks, state: State) -> Blocks:
        """The blocks of all cycles that are held, with what the later ones say of each."""
        if self.smoother is None:
            return blocks
        return partial(with_smoothed, blocks, self.smoother.rest(), partial(self._smoothed, state))

    def _smoothed(self, state: State, means: Array, spreads: Array, block: Block) -> Block:
        estimation, dims = self.estimation, ("time", "state")
        model = self.options.model if estimation is None else estimation.model(state)
        means = shapes.returned_ensemble(model.constrain(means), means.shape, model, "constrain")
        own = means[:, : self.size]
        outputs = {
            "smoothed_mean": Variable(dims, own),
            "smoothed_spread": Variable(dims, spreads[:, : self.size]),
            **({} if estimation is None else dict(estimation.smoothed(means, spreads))),
        }
        if "truth" in block:
            truths, errors = block["truth"].values, np.full(len(own), np.nan)
            known = ~not_finite(truths)
            nearest = self.options.model.nearest_equivalent(truths[known], own[known])
            errors[known] = np.sqrt(((own[known] - nearest) ** 2).mean(axis=1))
            outputs["smoothed_error"] = Variable(("time",), errors)
        return outputs

    def _watch_over(
        self, observation: Observation, screened: Screened, forecast: Ensemble, predicted: Array
    ) -> None:
        if screened.spread == 0 and (forecast == forecast[0]).all():
            self._warn_once(_IDENTICAL, observation.time)
        offered = screened.offered
        count = len(predicted) if offered is None else int(offered.sum())
        if self.cycles < FEW_CYCLES and screened.usable is not None:
            used = np.isfinite(observation.values) if offered is None else offered
            used = used if screened.rejected is None else used & ~screened.rejected
            residuals = (observation.values - predicted) / observation.noise.std
            self.watch.note_fit(residuals[used], self._layout.columns[used])
        if count and self.watch.suspects(screened.capped_squares, count):
            residuals = (observation.values - predicted) / observation.noise.std
            self.watch.confirm(residuals if offered is None else residuals[offered])
            if self.watch.lost and (self.cycles or not self.options.scheme.learns_noise):
                self._warn_once(
                    _LOST, observation.time, self.watch.ratio, self.options.scheme.remedy
                )

    def _warn_once(self, text: str, time: float, *details: object) -> None:
        if text not in self._warned:
            self._warned.add(text)
            message = f"at time {time:.12g}, {text.format(*details)}"
            warnings.warn(message, EllidaWarning, stacklevel=6)
