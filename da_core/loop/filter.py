"""The filter: it advances a state from one observation to the next, and records each cycle."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core.arrays import Ensemble, brief
from da_core.errors import EllidaError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.scheme import AnalysisScheme
from da_core.interfaces.time import as_time
from da_core.loop import members
from da_core.loop.advance import Outcome, State, advance
from da_core.loop.arguments import Options, backwards, check_order, generator, iterable
from da_core.loop.component_errors import explained
from da_core.loop.estimation import Estimation
from da_core.loop.journal import Journal
from da_core.loop.plain import driven
from da_core.programs.scope import Scope
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.blueprints import Anatomy
from da_core.unknowns.estimates import checked_unknowns
from da_core.unknowns.unknown import Unknown

if TYPE_CHECKING:
    import xarray as xr

    from da_core.workers.spread import Spreader

APART = "members_apart"  # Marks a result whose members each drew noise from their own generator.


class Filter:
    """The filter loop one step at a time, for live data.

    Args:
        model: Moves the ensemble between observations.
        scheme: Updates it at each.
        ensemble: The members at time `start`: (members, state).
        start: The time of `ensemble`.
        rng: A seed or a generator.
        recorders: Add outputs to the result.
        withhold: The names of sensors that are predicted and scored but not assimilated. With a
            number k they are sensors 0, k, 2k, …
        reject: Drop a reading whose innovation exceeds this many standard deviations.
        unknowns: Parameters and noise levels to estimate too, by name.
        smooth: Add `smoothed_mean` and `smoothed_spread`, which also use this many later
            observations, or `"all"` of them.
        workers: Send the members' forecasts, readings and Jacobians to this many processes. The
            result is the same for any number. Call `close`, or use the filter in a `with` block.
        scheduler: The address of a Dask scheduler, to send them there instead.

    >>> from da_core import GaussianNoise, MatrixOperator, StaticModel
    >>> from da_plugins.enkf import ETKF
    >>> live = Filter(StaticModel(), ETKF(), [[-1.0], [1.0]])
    >>> cycle = live.step(Observation(1, [3.0], MatrixOperator([[1.0]]), GaussianNoise(std=1.0)))
    >>> cycle.mean.round(6).tolist(), live.time
    ([2.0], 1.0)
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
        withhold: int | Sequence[str] | None = None,
        reject: float | None = None,
        unknowns: Mapping[str, Unknown] | None = None,
        smooth: int | Literal["all"] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        recorders = tuple(iterable(recorders, "recorders"))
        start = as_time(start, "start")
        options = Options(model, scheme, start, recorders, withhold, reject, smooth)
        first = members.checked_ensemble(ensemble)
        members.check_state_size(first, model)
        self._state = State(start, Belief(first), driven(scheme), generator(rng))
        self._journal = Journal(options, first.shape[1])
        self._unknowns = {} if unknowns is None else checked_unknowns(unknowns)
        self._spreader: Spreader | None = None
        if workers is not None or scheduler is not None:
            self._spread(workers, scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers, if there are any. `result` stays available."""
        if self._spreader is not None:
            self._spreader.crew.close()

    def _spread(self, workers: int | None, scheduler: str | None) -> None:
        from da_core.workers.spread import Spreader

        self._spreader = Spreader(workers, scheduler)
        self._spreader.model(self._journal.options.model)  # One that cannot be sent is refused now.
        self._journal.attributes[APART] = 1
        self._journal.stand_in = self._spreader.model

    @property
    def ensemble(self) -> Ensemble:
        """The current members: (members, state)."""
        members = self._state.belief.members
        return members if self._journal.estimation is None else members[:, : self._journal.size]

    @property
    def time(self) -> float:
        """The time of the current members."""
        return self._state.time

    def step(self, observation: Observation, truth: ArrayLike | None = None) -> Cycle:
        """Run one cycle. A `truth` is scored and recorded; the model and scheme never see it.

        Returns the finished cycle, whose `mean` and `spread` are the new estimate.
        """
        if not isinstance(observation, Observation):
            raise InputError(f"the filter takes Observation objects, not {brief(observation)}.")
        journal, options = self._journal, self._journal.options
        try:
            if self._unknowns and journal.estimation is None:
                first = options.model, observation, self.ensemble, self.time
                self._estimate(Augmentation(self._unknowns, *first, Anatomy()))
            state, estimation = self._state, journal.estimation
            if observation.time < state.time:
                raise backwards(observation.time, state.time, journal.cycles)
            if journal.smoother is not None:
                if not journal.cycles:
                    journal.smoother.check(state)
                state = journal.smoother.watched(state)
            before = state
            withheld = journal.layout(observation, state.belief.members).withheld
            with Scope(None if self._spreader is None else self._spreader.crew.launch):
                if estimation is not None:
                    given = state, observation, withheld, options.reject
                    state, outcome = estimation.advance(self._advance, *given)
                else:
                    step = advance if self._spreader is None else self._advance
                    state, outcome = step(
                        options.model, state, observation, withheld, options.reject
                    )
                cycle = journal.record(observation, before, state, outcome, truth)
        except Exception as cause:
            is_ours = isinstance(cause, EllidaError) and not isinstance(cause, InputError)
            if not journal.cycles and not is_ours:
                members.check_orientation(self.ensemble, observation)
            place = f"in cycle {journal.cycles + 1}, at time {observation.time:.12g}"
            error = explained(cause, place, observation.time)
        else:
            self._state = state
            return cycle
        error.result = journal.result(self._state, "failed", str(error))
        raise error

    def result(self) -> "xr.Dataset":
        """The cycles so far, with their summary."""
        return self._journal.result(self._state, "done")

    def flush(self) -> "xr.Dataset":
        """Return `result()` and forget its cycles, so that an endless run holds no more memory.

        Those cycles are smoothed by the observations so far.
        """
        result = self.result()
        self._journal.history.clear()
        if self._journal.smoother is not None:
            self._journal.smoother.clear()
        return result

    def _advance(
        self,
        model: StateSpaceModel,
        state: State,
        observation: Observation,
        withheld: Any,
        reject: Any,
    ) -> tuple[State, Outcome]:
        """`advance`, on the workers if there are any."""
        if (spreader := self._spreader) is not None:
            model, observation = spreader.model(model), spreader.observation(observation)
        return advance(model, state, observation, withheld, reject)

    def _estimate(self, problem: Augmentation) -> None:
        """Append the unknowns, before the first cycle."""
        estimation = Estimation(problem, self._journal.options.recorders)
        self._state, self._journal.estimation = estimation.begin(self._state), estimation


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
    withhold: int | Sequence[str] | None = None,
    reject: float | None = None,
    unknowns: Mapping[str, Unknown] | None = None,
    smooth: int | Literal["all"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "xr.Dataset":
    """Filter `observations`, which are consumed lazily, and return a row for each.

    `truth` gives the true state at each observation, for scoring. See `Filter` for the rest.

    The result is an `xarray.Dataset`. It has the estimate as `mean` and `spread` (time, state), the
    readings as `observed` and `predicted` (time, sensor), and the verdict among its attributes.

    >>> from da_core import GaussianNoise, MatrixOperator, StaticModel
    >>> from da_plugins.enkf import ETKF
    >>> sensor, noise = MatrixOperator([[1.0]]), GaussianNoise(std=1.0)
    >>> observations = [Observation(time, [3.0], sensor, noise) for time in (1, 2)]
    >>> result = assimilate(StaticModel(), ETKF(), [[-1.0], [1.0]], observations)
    >>> result["mean"].values.round(6).tolist()
    [[2.0], [2.4]]
    """
    loop = Filter(
        *(model, scheme, ensemble, start, rng),
        recorders=recorders,
        withhold=withhold,
        reject=reject,
        unknowns=unknowns,
        smooth=smooth,
        workers=workers,
        scheduler=scheduler,
    )
    observations = iterable(observations, "observations")
    if isinstance(observations, Sequence):
        check_order(observations, loop.time)
        loop._journal.expect(observations, len(observations))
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
            error.result = loop._journal.result(loop._state, "failed", str(error))
        raise
    else:
        return loop.result()
    finally:
        loop.close()


def _with_truth(
    observations: Iterable[Observation], truth: Iterable[ArrayLike]
) -> Iterable[tuple[Observation, ArrayLike]]:
    states = iter(truth)
    for index, observation in enumerate(observations):
        if (state := next(states, None)) is None:
            raise InputError(f"the truth has {index} states, but there are more observations.")
        yield observation, state
