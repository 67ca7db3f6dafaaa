"""The filter: it advances a state from one observation to the next, and records each cycle."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import shapes
from da_core.arguments import Options, backwards, check_order, drawn, generator, iterable
from da_core.arrays import Ensemble, brief
from da_core.component_errors import explained
from da_core.errors import EllidaError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import UnstatedNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.scheme import AnalysisScheme
from da_core.interfaces.time import as_time
from da_core.loop.advance import State, advance
from da_core.programs.scope import Scope
from da_core.results.journal import Journal
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.blueprints import Anatomy
from da_core.unknowns.estimates import checked_unknowns
from da_core.unknowns.estimation import Estimation
from da_core.unknowns.unknown import Unknown
from da_core.workers.workspace import RunWorkspace

if TYPE_CHECKING:
    import xarray as xr

    from da_core.workers.spread import Spreader

APART = "members_apart"  # Marks a result whose members each drew noise from their own generator.
_MEMBERS = 20


class Filter:
    """The filter loop one step at a time, for live data.

    Args:
        model: Moves the ensemble between observations.
        scheme: Updates it at each.
        ensemble: The members at time `start`, (members, state), or a `Prior` to draw them from. A
            scheme that carries a covariance then starts from the prior's own mean and covariance.
        start: The time of `ensemble`.
        rng: A seed or a generator.
        members: How many to draw from a prior; 20 by default.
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

    Attributes:
        state: All that the loop needs to go on.
        journal: The record of the cycles so far.
        prior: What the members were drawn from, if that is known.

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
        ensemble: ArrayLike | Prior,
        start: float = 0.0,
        rng: int | Generator = 0,
        *,
        members: int | None = None,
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
        self.prior, rng = ensemble if isinstance(ensemble, Prior) else None, generator(rng)
        first = _first_members(ensemble, members, rng)
        shapes.check_state_size(first, model)
        self.state = State(start, Belief(first), scheme, rng)
        self.journal = Journal(options, first.shape[1])
        self._unknowns = {} if unknowns is None else checked_unknowns(unknowns)
        self._spreader: Spreader | None = None
        self._scope = Scope()
        if workers is not None or scheduler is not None:
            self.use_workers(workers, scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers, if there are any. `result` stays available."""
        if self._spreader is not None:
            self._spreader.crew.close()

    @property
    def has_workers(self) -> bool:
        """Whether the members go to other processes."""
        return self._spreader is not None

    def use_workers(self, workers: int | None, scheduler: str | None = None) -> None:
        """Send the members to workers from the next cycle on."""
        from da_core.workers.spread import Spreader

        self._spreader = Spreader(workers, scheduler)
        self._spreader.model(self.journal.options.model)  # One that cannot be sent is refused now.
        self._scope = Scope(self._spreader.crew.launch)
        self.journal.attributes[APART] = 1
        self.journal.stand_in = self._spreader.model

    @property
    def ensemble(self) -> Ensemble:
        """The current members: (members, state)."""
        members = self.state.belief.members
        return members if self.journal.estimation is None else members[:, : self.journal.size]

    @property
    def time(self) -> float:
        """The time of the current members."""
        return self.state.time

    def step(self, observation: Observation, truth: ArrayLike | None = None) -> Cycle:
        """Run one cycle. A `truth` is scored and recorded; the model and scheme never see it.

        Returns the finished cycle, whose `mean` and `spread` are the new estimate.
        """
        cycle = self._step(observation, truth, is_wanted=True)
        assert cycle is not None
        return cycle

    def _step(
        self, observation: Observation, truth: ArrayLike | None, is_wanted: bool
    ) -> Cycle | None:
        if not isinstance(observation, Observation):
            raise InputError(f"the filter takes Observation objects, not {brief(observation)}.")
        journal, options, scheme = self.journal, self.journal.options, self.state.scheme
        try:
            if observation.time < self.state.time:
                raise backwards(observation.time, self.time, journal.cycles)
            if type(observation.noise) is UnstatedNoise and not scheme.learns_noise:
                raise InputError(
                    f"the observation has no noise, and {type(scheme).__name__} does not learn it. "
                    "Give it GaussianNoise(std=…)."
                )
            with self._scope:
                before = self.state if journal.cycles else self._first_state(observation)
                if journal.smoother is not None:
                    before = journal.smoother.watched(before)
                screening = journal.screening(observation, before.belief.members)
                if journal.estimation is None:
                    model, seen = options.model, observation
                    if self._spreader is not None:
                        model, seen = self._placed(model, observation)
                    workspace = self._workspace(observation) if scheme.sees_all_sensors else None
                    state, outcome = advance(model, before, seen, screening, workspace)
                else:
                    given = before, observation, screening, self._placed
                    state, outcome = journal.estimation.advance(*given)
                cycle = journal.record(observation, before, state, outcome, truth, is_wanted)
        except Exception as cause:
            is_ours = isinstance(cause, EllidaError) and not isinstance(cause, InputError)
            if not journal.cycles and not is_ours and self.prior is None:
                shapes.check_orientation(self.ensemble, observation)
            place = f"in cycle {journal.cycles + 1}, at time {observation.time:.12g}"
            error = explained(cause, place, observation.time)
        else:
            self.state = state
            return cycle
        error.result = journal.result(self.state, "failed", str(error))
        raise error

    def result(self) -> "xr.Dataset":
        """The cycles so far, with their summary."""
        return self.journal.result(self.state, "done")

    def flush(self) -> "xr.Dataset":
        """Return `result()` and forget its cycles, so that an endless run holds no more memory.

        Those cycles are smoothed by the observations so far.
        """
        result = self.result()
        self.journal.history.clear()
        if self.journal.smoother is not None:
            self.journal.smoother.clear()
        return result

    def estimate(self, problem: Augmentation) -> None:
        """Append some unknowns to the state, before the first cycle."""
        estimation = Estimation(problem, self.journal.options.recorders)
        self.state, self.journal.estimation = estimation.appended(self.state), estimation

    def _first_state(self, observation: Observation) -> State:
        """The state with the scheme's first belief, which nothing has refused."""
        journal, prior = self.journal, self.prior
        if self._unknowns and journal.estimation is None:
            first = journal.options.model, observation, self.ensemble, self.time
            self.estimate(Augmentation(self._unknowns, *first, Anatomy()))
        state, estimation = self.state, journal.estimation
        scheme, members, rng = state.scheme, state.belief.members, state.generator
        if prior is None:
            state = state._replace(belief=scheme.begin(members, rng))
        else:
            prior = prior if estimation is None else estimation.problem.prior(prior)
            state = state._replace(belief=scheme.begin_from(prior, members, rng))
        if journal.smoother is not None:
            journal.smoother.check(state)
        return state if estimation is None else estimation.with_levels(state)

    def _workspace(self, observation: Observation) -> RunWorkspace:
        crew = None if self._spreader is None else self._spreader.crew
        return RunWorkspace(observation.operator, crew, reject=self.journal.options.reject)

    def _placed(
        self, model: StateSpaceModel, observation: Observation
    ) -> tuple[StateSpaceModel, Observation]:
        """The two as they are, or their stand-ins on the workers."""
        if self._spreader is None:
            return model, observation
        return self._spreader.model(model), self._spreader.observation(observation)


def assimilate(
    model: StateSpaceModel,
    scheme: AnalysisScheme,
    ensemble: ArrayLike | Prior,
    observations: Iterable[Observation],
    start: float = 0.0,
    rng: int | Generator = 0,
    *,
    members: int | None = None,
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
        members=members,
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
        loop.journal.expect(observations, len(observations))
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
            if on_cycle is None:
                loop._step(observation, truth, False)
            else:
                on_cycle(loop.step(observation, truth))
    except EllidaError as error:
        if error.result is None:
            error.result = loop.journal.result(loop.state, "failed", str(error))
        raise
    else:
        return loop.result()
    finally:
        loop.close()


def _first_members(ensemble: ArrayLike | Prior, count: int | None, rng: Generator) -> Ensemble:
    if count is not None and (not isinstance(count, Integral) or count < 2):
        raise InputError(f"members must be a whole number of at least 2, not {brief(count)}.")
    if isinstance(ensemble, Prior):
        # A stream of their own: a twin's truth is often drawn from the prior with the same seed.
        own = np.random.default_rng(rng.standard_normal(2).view(np.uint64))
        ensemble = drawn(ensemble, _MEMBERS if count is None else int(count), own)
    first = shapes.checked_ensemble(ensemble)
    if count not in (None, len(first)):
        raise InputError(
            f"members is {count}, but the ensemble has {len(first)}. Leave it out, or give a Prior."
        )
    return first


def _with_truth(
    observations: Iterable[Observation], truth: Iterable[ArrayLike]
) -> Iterable[tuple[Observation, ArrayLike]]:
    states = iter(truth)
    for index, observation in enumerate(observations):
        if (state := next(states, None)) is None:
            raise InputError(f"the truth has {index} states, but there are more observations.")
        yield observation, state
