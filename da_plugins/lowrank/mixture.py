"""A weighted bank of extended Kalman filters, for when one Gaussian cannot hold the answer."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    FilterError,
    Finding,
    InputError,
    Observation,
    StateSpaceModel,
    fields,
)
from da_core.algebra import reciprocal, squares
from da_plugins.lowrank.branches import bank as banks
from da_plugins.lowrank.branches import search
from da_plugins.lowrank.branches.bank import Branch, Expected
from da_plugins.lowrank.branches.density import GaussianSum
from da_plugins.lowrank.branches.findings import findings
from da_plugins.lowrank.branches.schedule import LONGEST_EXACT, Schedule
from da_plugins.lowrank.branches.window import Window
from da_plugins.lowrank.carried.scheme import believed

if TYPE_CHECKING:
    import xarray as xr

_SMALL_STATE, _LARGEST_STATE = 50, 500  # Above the first, memory limits the number of starts.
_LONGEST_WINDOW = 2**14
_MOST_ENTRIES = 2**21  # Of one path's linearized problem: 17 MB.
_STARTS = 3  # For each branch, in a review of full effort.
_CURVED = 0.25  # The `curvature` from which a branch splits.
_SLIGHT = math.log(0.01)  # The log weight below which a branch is not worth splitting.
_WIDENINGS = (0.03, 0.2, 1.0)  # Of the first prior's spread, around a branch that has lost track.
_RESTART_WEIGHT = math.log(1e-3)


@attrs.define(eq=False)
class _Bank(Belief):
    """A belief with the objects that a checkpoint cannot hold, and that `carried` does not need."""

    window: Window | None = None
    runs: int = 0  # Of the forecast that led here.


@attrs.frozen
class Mixture(BeliefScheme):
    """A bank of extended Kalman filters, each weighted by its evidence. It needs no first guess.

    After 1, 4, 16, 32, 64, … cycles it fits the branches to all readings so far, beside new starts
    from across the prior. Branches that agree merge, and hopeless ones end. A branch splits where
    the operator is far from linear over it, and the search starts again if the track is lost.

    `mean`, `spread` and the members are the likeliest branch's. The result has all of them,
    likeliest first, in `branch_weight`, `branch_mean` and `branch_spread`. A place that is not in
    use has the weight 0, and repeats the likeliest branch. `total_log_likelihood` is the evidence.

    Args:
        branches: The most that it keeps. The search tries a few times as many starts. The members
            describe the prior, and there must be at least as many of them.

    >>> from da_core import FunctionOperator, GaussianNoise, StaticModel, assimilate
    >>> square = Observation(0, [4.0], FunctionOperator(np.square), GaussianNoise(std=0.1))
    >>> members = np.linspace(-3, 3, 50)[:, None]
    >>> last = assimilate(StaticModel(), Mixture(), members, [square]).isel(time=-1)
    >>> last["branch_weight"].values[:3].round(2), np.sort(last["branch_mean"][:2, 0]).round(2)
    (array([0.5, 0.5, 0. ]), array([-2.,  2.]))
    """

    branches: int = attrs.field(default=16, validator=fields.count(at_least=1))

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        members, size = ensemble.shape
        if members < self.branches:
            raise InputError(
                f"{members} members are too few for a mixture of {self.branches} branches, which "
                f"start from them. Set members to {self.branches} or more (a few hundred describe "
                f"the prior well, and cost little), or the scheme's branches to {members} or fewer."
            )
        if size > _LARGEST_STATE:
            raise InputError(
                f"a mixture keeps a full covariance for each branch, and takes at most "
                f"{_LARGEST_STATE} unknowns, not {size:,}. Use lowrank.kalman with a rank."
            )
        if not np.ptp(ensemble, axis=0).any():
            raise InputError(
                "all members are identical, so the mixture has no prior to search. Widen it."
            )
        prior = GaussianSum.of_members(ensemble, self.branches, rng)
        means = prior.origin + prior.means @ prior.basis
        bank = [
            Branch(float(log_weight), mean, prior.rows(term), ensemble[:0], {})
            for term, (log_weight, mean) in enumerate(zip(prior.log_weights, means, strict=True))
        ]
        carried = {
            "first": np.array([ensemble.mean(axis=0), ensemble.std(axis=0, ddof=1)]),
            "schedule": attrs.asdict(Schedule(), recurse=False),
        }
        return self._believed(banks.normalized(bank)[0], Window(prior), members, carried, {})

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        bank, window = _parts(belief)
        if window is not None and not len(window.times):
            bank, window = _tracked(bank, model), window.at(start)
        members = len(belief.members)
        bank, runs = banks.moved(bank, model, (start, stop), min(members, 32), rng)
        if window is not None:
            bank, window = _tracked(bank, model), window.at(stop)
            if len(window.times) > 4 * LONGEST_EXACT:  # The readings have stopped.
                window = None
        forecast = self._believed(bank, window, members, belief.carried, {"model_runs": runs})
        forecast.runs = runs
        return forecast

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        bank = [Branch(**x) for x in belief.carried["bank"]]
        expected = Expected.of(bank, observation)
        if belief.carried["schedule"]["age"]:
            return expected
        # The prior is too wide for one Jacobian.
        return expected.widened(belief.members, bank[0].mean)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        assert isinstance(expected, Expected)
        (before, window), model = _parts(belief), observation.model
        schedule, members = Schedule(**belief.carried["schedule"]), len(belief.members)
        schedule.age += 1
        results = self._updated(before, observation, expected, schedule if window is None else None)
        bank, evidence = before, -math.inf
        lost = not results
        if results:
            residuals = max(results, key=lambda result: result[0].log_weight)[1]
            lost = schedule.misfits(residuals, expected.sensors, len(expected.whole.values))
            bank, evidence = banks.normalized([branch for branch, _ in results])

        if restart := schedule.calls_for_restart(lost, reviewing=window is not None):
            window = Window(_widened(before, belief.carried["first"]))
            schedule = Schedule(age=1, patience=2 * schedule.patience)
            bank = [branch._replace(track=branch.track[:0]) for branch in bank]
        runs = belief.runs if isinstance(belief, _Bank) else 0
        if window is not None:
            known = window.evidence
            window = window.read(observation, expected.whole, expected.sensors, evidence)
        if window is not None:
            bank = _tracked(bank, model, len(window.times))
            if schedule.due(lost) or not results:
                bank, window, spent, total = self._reviewed(
                    bank, window, model, schedule, lost, rng
                )
                runs, evidence = runs + spent, evidence if total is None else total - known
        if window is not None and _is_full(window, len(observation.values)):
            block = max(8, schedule.age // 32)
            bank, window, spent = search.shortened(bank, window, model, block, rng)
            runs += spent
            still_full = window is not None and _is_full(window, len(observation.values))
            window = None if still_full or schedule.age > _LONGEST_WINDOW else window
        if evidence == -math.inf:
            raise FilterError(
                f"{type(observation.operator).__name__} or its Jacobian is not finite at any "
                "branch. Let the model's `constrain` keep states where it is defined."
            )
        reviewed = schedule.age == schedule.reviewed
        if len(bank) > 1 and (window is None or reviewed or schedule.age % 8 == 0):
            bank = banks.merged(bank, model, self.branches)
        if schedule.measures():
            readings = observation.predict(bank[0].mean[None])[0].copy()
            cycles = 1 if window is None else min(schedule.age, LONGEST_EXACT)
            schedule.curvature = cycles * banks.curvature(bank[0], observation, readings)[0]
            schedule.discrepancy = banks.discrepancy(bank, model)
        carried = {**belief.carried, "schedule": attrs.asdict(schedule, recurse=False)}
        diagnostics = {"model_runs": runs, "restarted": restart}
        result = self._believed(bank, window, members, carried, diagnostics)
        result.log_likelihood = evidence
        return result

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        """One analysis outside a filter, with no more branches than there are members."""
        fewer = attrs.evolve(self, branches=min(self.branches, len(ensemble)))
        return BeliefScheme.update(fewer, ensemble, observation, rng)

    def verdict_findings(self, result: "xr.Dataset") -> Iterator[Finding]:
        return findings(result)

    def _updated(
        self,
        bank: list[Branch],
        observation: Observation,
        expected: Expected,
        schedule: Schedule | None,
    ) -> list[tuple[Branch, Array]]:
        """Each branch's update. With a `schedule`, those over which the operator bends split."""
        testing = False
        if schedule is not None:
            spread = np.sqrt(squares(bank[0].rows))
            testing = schedule.tested is None or bool((spread > 1.3 * schedule.tested).any())
            if testing := testing or schedule.age % 32 == 0:
                schedule.tested = spread
        results = []
        for branch, readings, jacobian in zip(
            bank, expected.readings, expected.jacobians, strict=True
        ):
            if schedule is not None and testing and branch.log_weight > _SLIGHT:
                size, axis = banks.curvature(branch, observation, readings)
                if size > _CURVED / 10:
                    schedule.tested = None
                if size > _CURVED and self.branches >= 3:
                    results += banks.split(branch, axis, observation)
                    continue
            if (result := banks.updated(branch, observation, readings, jacobian)) is not None:
                results.append(result)
        return results

    def _reviewed(
        self,
        bank: list[Branch],
        window: Window,
        model: StateSpaceModel | None,
        schedule: Schedule,
        lost: bool,
        rng: Generator,
    ) -> tuple[list[Branch], Window | None, int, float | None]:
        """The new bank, the window if it is still of use, the model runs, and any new evidence."""
        share = schedule.share(lost) * min(1.0, (_SMALL_STATE / len(bank[0].mean)) ** 2)
        count = max(round(share * _STARTS * self.branches), 2)
        starts = search.starts(bank[0], window, count, rng)
        found = search.review(bank, window, model, starts, self.branches, rng)
        schedule.note_review(lost, found.found or len(found.bank) > 1)
        evidence = None
        if found.bank:
            renewed, total = banks.normalized(found.bank)
            # A fit can fail where a filter does not, as over a long stretch of chaos.
            if window.condensed:
                bank = renewed if found.fits else bank
            elif schedule.age <= 4 or total > window.evidence - banks.HOPELESS:
                bank, evidence, window = renewed, total, attrs.evolve(window, evidence=total)
        return bank, window if found.remembered else None, found.runs, evidence

    def _believed(
        self,
        bank: list[Branch],
        window: Window | None,
        members: int,
        carried: Any,
        diagnostics: dict[str, Any],
    ) -> _Bank:
        leader = bank[0]
        if window is None and len(leader.track):
            bank = [branch._replace(track=branch.track[:0].copy()) for branch in bank]
        best = believed(leader.mean, leader.root(), members, {}, {})
        weights, moments = np.zeros(self.branches), np.empty((2, self.branches, len(leader.mean)))
        moments[0], moments[1] = best.mean, best.spread
        weights[: len(bank)] = [math.exp(branch.log_weight) for branch in bank]
        for place, branch in enumerate(bank[1:], 1):
            moments[:, place] = branch.mean, np.sqrt(squares(branch.rows))
        distances = np.zeros(self.branches)
        if len(bank) > 1:
            distances = (np.abs(moments[0] - best.mean) * reciprocal(moments[1, 0])).max(axis=1)
        diagnostics["branch_distance"] = ("branch",), distances
        diagnostics["branch_weight"] = ("branch",), weights
        diagnostics["branch_mean"] = ("branch", "state"), moments[0]
        diagnostics["branch_spread"] = ("branch", "state"), moments[1]
        diagnostics.setdefault("restarted", False)
        diagnostics["curvature"] = carried["schedule"]["curvature"]
        if (discrepancy := carried["schedule"].get("discrepancy")) is not None:
            diagnostics["expected_discrepancy"] = discrepancy
        stored = None if window is None else window.stored()
        carried = {**carried, "bank": [branch._asdict() for branch in bank], "window": stored}
        return _Bank(best.members, best.mean, best.spread, carried, diagnostics, window=window)


def _parts(belief: Belief) -> tuple[list[Branch], Window | None]:
    bank, stored = [Branch(**x) for x in belief.carried["bank"]], belief.carried["window"]
    if isinstance(belief, _Bank):
        return bank, belief.window
    return bank, None if stored is None else Window.restored(stored)


def _is_full(window: Window, sensors: int) -> bool:
    length, size = len(window.times), len(window.prior.origin)
    entries = length * size * (3 * size + sensors)
    return length > LONGEST_EXACT + 1 or (entries > _MOST_ENTRIES and length > 20)


def _tracked(bank: list[Branch], model: StateSpaceModel | None, length: int = 0) -> list[Branch]:
    """The branches with their means added to their tracks, as row number `length` if given."""
    tracked = []
    for branch in bank:
        track, mean = branch.track[: length - 1] if length else branch.track, branch.mean[None]
        if len(track):  # A track keeps the labels that it began with.
            mean = banks.equivalent(model, mean, track[-1:])
        tracked.append(branch._replace(track=np.concatenate([track, mean])))
    return tracked


def _widened(bank: list[Branch], first: Array) -> GaussianSum:
    """The prior of a restart: the branches, wider copies of the best one, and the first prior."""
    leader, terms = bank[0], [(x.log_weight, x.mean, x.rows) for x in bank[:3]]
    spread = np.maximum(first[1], 30 * np.sqrt(squares(leader.rows)))
    terms += [(_RESTART_WEIGHT, leader.mean, np.diag(share * spread)) for share in _WIDENINGS]
    terms.append((_RESTART_WEIGHT, first[0], np.diag(first[1])))
    log_weights, means, rows = zip(*terms, strict=True)
    return GaussianSum.of(np.array(log_weights), means, rows)
