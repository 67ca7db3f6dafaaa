"""The checks of an analysis scheme."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Number
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse import eye_array

from da_core.arrays import Array, Ensemble, brief
from da_core.attributes import parts
from da_core.components.linear import MatrixOperator
from da_core.components.models import StaticModel
from da_core.errors import EllidaError, EllidaWarning, InputError
from da_core.interfaces.belief import Belief, Expectation
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import Analysis, AnalysisScheme, BeliefScheme
from da_core.interfaces.tangent import TangentForecast
from da_core.loop.advance import State, advance
from da_core.loop.screening import Screening
from da_core.results.encoding import encoded
from da_core.testing.problem import LinearProblem, linear_problem, uncorrelated
from da_core.testing.subject import ROUNDING, Subject, worst

_AXES = ("member", "state component")
_PRECISE_MISS = 0.1
_REPEATS = 4


def check_scheme(
    scheme: AnalysisScheme,
    *,
    tolerance: float | None = None,
    members: int = 300,
    state_size: int | None = None,
    sensors: int = 8,
) -> None:
    """Run a scheme through the filter's loop, and compare it with the Kalman filter.

    The problem is linear. Its prior is uncorrelated, unless the scheme holds a `Covariance`, such
    as a background: then that is the prior. A scheme with an `inflation` field may pass with that
    field set to 1.

    Returns nothing, or raises `AssertionError` with what is wrong and where.

    Args:
        scheme: The scheme.
        tolerance: How far the analysis mean and spread may be from the Kalman filter's, as a share
            of its spread. By default the scheme's `check_tolerance`, or 0.15. Infinity skips the
            comparison, for a scheme that does not aim at the Gaussian answer. If that scheme
            `learns_noise`, it must still follow precise readings.
        members: The size of the ensemble in that comparison.
        state_size: For a scheme that is tied to one in some other way. By default 12.
        sensors: The number of readings.
    """
    subject = Subject(scheme)
    subject.require(AnalysisScheme)
    tolerance = subject.tolerance(tolerance, 0.15)
    if members < 3 or sensors < 1 or (state_size is not None and state_size < 1):
        raise InputError("check_scheme needs at least 3 members, 1 sensor and 1 state component.")
    covariance = _own_covariance(scheme) or uncorrelated(state_size or 12)
    rng, few = np.random.default_rng(0), min(members, sensors + 7)

    small = linear_problem(covariance, few, sensors, rng)
    if _refuses(partial(scheme.begin, small.forecast.copy(), np.random.default_rng(0))):
        few, small = members, linear_problem(covariance, members, sensors, rng)
    method, belief = _method(scheme), _cycle(subject, small).belief
    first = belief.members.copy()
    _cycle(subject, linear_problem(covariance, few, sensors, rng))
    subject.keeps(method, belief.members, first)
    subject.repeats(method, lambda target: _cycle(target, small).belief.members, first, _AXES)
    subject.outputs(method, belief.diagnostics, text=False)
    with subject.running(method):
        encoded(dict(belief.carried), {}, scheme)
    if belief.successor is not None:
        _check_successor(subject, scheme, belief.successor, "")
        _cycle(Subject(belief.successor), small)
    # The filter passes a lone reading when the others are missing.
    _cycle(subject, linear_problem(covariance, few, 1, rng))
    if tolerance < np.inf:
        _check_kalman(subject, linear_problem(covariance, members, sensors, rng), tolerance)
    elif scheme.learns_noise:
        _check_precise_readings(subject, small)


def _check_precise_readings(subject: Subject, problem: LinearProblem) -> None:
    """Whatever prior a scheme learns, that must give way to precise readings."""
    given, truth = problem.observation, problem.mean[: len(problem.pattern)]
    noise = GaussianNoise(given.noise.std / 100)
    precise = Observation(given.time, given.predict(truth[None])[0], given.operator, noise)
    mean = _cycle(subject, attrs.evolve(problem, observation=precise)).belief.moments()[0][0]
    if not abs(miss := float(problem.pattern @ (mean - truth))) < _PRECISE_MISS:
        subject.fail(
            _method(subject.component),
            f"misses the combination that precise sensors read by {miss:.2g} of its prior standard "
            "deviation. They fix it to 0.01.",
        )


def _check_kalman(subject: Subject, problem: LinearProblem, tolerance: float) -> None:
    scheme, members = subject.component, len(problem.forecast)
    fault = _distance_from_kalman(subject, problem, tolerance)
    if fault and (plain := _without_inflation(scheme)) is not None:
        fault = _distance_from_kalman(Subject(plain), problem, tolerance)
    if fault:
        subject.fail(
            _method(scheme),
            f"is far from the Kalman filter on a linear problem with {members} members: {fault}. "
            f"The tolerance is {tolerance:g} of the Kalman filter's spread. A scheme that is meant "
            "to differ can set a `check_tolerance` attribute.",
        )


@attrs.frozen
class _Scaling(StateSpaceModel):
    """A linear model of any size, which offers its tangent."""

    rate: float

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return self.rate * ensemble

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        return TangentForecast(self.rate * state, self.rate * eye_array(len(state)))


@attrs.frozen
class _Watched(AnalysisScheme):
    """Stands in the loop for a scheme, and checks its calls before the loop can mend them."""

    subject: Subject

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        raise AssertionError("the loop calls `condition`.")

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        with self.subject.running("propagate"):
            moved = self.subject.component.propagate(belief, model, start, stop, rng)
        return self._checked("propagate", moved, belief)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        with self.subject.running("expect"):
            expected: Expectation = self.subject.component.expect(belief, observation)
        return expected

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        subject, method = self.subject, _method(self.subject.component)
        given = {
            "input ensemble": belief.members,
            "observation's values": observation.values,
            "observation's predictions": expected.members,
        }
        copies = {name: array.copy() for name, array in given.items() if array is not None}
        with subject.running(method):
            analysis = subject.component.condition(belief, observation, expected, rng)
        for name, array in given.items():
            if array is not None:
                subject.unchanged(method, name, copies[name], array)
        return self._checked(method, analysis, belief)

    def _checked(self, method: str, returned: Any, given: Belief) -> Belief:
        if not isinstance(returned, Belief):
            self.subject.fail(method, f"returns {type(returned).__name__}. Return a Belief.")
        self.subject.array(method, returned.members, _AXES, given.members.shape)
        for moment in (returned.mean, returned.spread):
            if moment is not None:
                self.subject.array(method, moment, _AXES[1:], given.members.shape[1:])
        return returned


def _method(scheme: AnalysisScheme) -> str:
    """The one that the scheme's author wrote."""
    return "condition" if isinstance(scheme, BeliefScheme) else "update"


def _refuses(call: Callable[[], object]) -> bool:
    """Whether a scheme declines some arguments. Any other fault shows in its cycle."""
    try:
        call()
    except Exception as error:
        return isinstance(error, InputError)
    return False


def _cycle(subject: Subject, problem: LinearProblem, seed: int = 0) -> State:
    """One cycle of the loop, whose forecast leads to the problem's members."""
    scheme, given = subject.component, problem.observation
    observation = Observation(given.time, given.values.copy(), given.operator, given.noise)
    # A covariance that the scheme holds has to fit both before and after the forecast.
    rate = -0.5 if _own_covariance(scheme) is None else -1.0

    def begun(ensemble: Ensemble) -> State:
        rng = np.random.default_rng(seed)
        with subject.running("begin"):
            return State(0.0, scheme.begin(ensemble, rng), _Watched(subject), rng)

    with warnings.catch_warnings(
        action="ignore", category=EllidaWarning
    ):  # It is not their problem.
        model: StateSpaceModel = _Scaling(rate)
        trial = begun((start := problem.forecast / rate).copy())
        if _refuses(partial(scheme.propagate, trial.belief, model, 0.0, 1.0, trial.generator)):
            model, start = StaticModel(), problem.forecast
        try:
            return advance(model, begun(start.copy()), observation, Screening())[0]
        except EllidaError as error:
            subject.fail("", f"stops the filter: {error}", error)


def _distance_from_kalman(subject: Subject, problem: LinearProblem, tolerance: float) -> str:
    """The worst miss in words, or nothing. Several seeds average out random updates."""
    moments: list[Array] = []
    combination = Observation(1.0, [0.0], MatrixOperator(problem.pattern[None]), GaussianNoise(1.0))
    for seed in range(_REPEATS):
        belief = _cycle(subject, problem, seed).belief
        read = _Watched(subject).expect(belief, combination)
        combined = read.mean[0], np.linalg.norm(read.deviations)
        moments.append(np.column_stack([belief.moments()[0], combined]))
        if seed and np.allclose(moments[-1], moments[0], rtol=1e-9, atol=0):
            break
    found, exact = np.mean(moments, axis=0), np.stack([problem.mean, problem.spread])
    index = worst(found, exact, tolerance * problem.spread + ROUNDING * np.abs(problem.mean))
    if index is None:
        return ""
    last = index[1] == len(problem.pattern)
    what = "the combination that the sensors read" if last else f"state component {index[1]}"
    with np.errstate(divide="ignore"):
        miss = abs(found[index] - exact[index]) / problem.spread[index[1]]
    return (
        f"the {('mean', 'spread')[index[0]]} of {what} is {found[index]:.4g} and should be "
        f"{exact[index]:.4g}, a miss of {miss:.2g}"
    )


def _check_successor(subject: Subject, old: Any, new: Any, path: str) -> None:
    """A checkpoint stores only the numbers and arrays in attrs fields."""
    if old is new or (path and _numeric(new) and (old is None or _numeric(old))):
        return
    if type(old) is type(new) and attrs.has(type(old)):
        for field in attrs.fields(type(old)):
            pair = getattr(old, field.name), getattr(new, field.name)
            _check_successor(subject, *pair, f"{path}.{field.name}".lstrip("."))
    elif not path:
        fault = "returns a successor that no checkpoint can store. Make the scheme an attrs class,"
        subject.fail(_method(old), f"{fault} and return attrs.evolve(self, …).")
    elif not np.array_equal(old, new):
        subject.fail(
            _method(subject.component),
            f"returns a successor whose `{path}` went from {brief(old)} to {brief(new)}. A "
            "checkpoint can store only numbers and arrays.",
        )


def _numeric(value: Any) -> bool:
    return isinstance(value, Number | np.ndarray | np.generic)


def _own_covariance(scheme: AnalysisScheme) -> Covariance | None:
    """The covariance that the scheme holds, or that a scheme inside it does."""
    for value in (getattr(scheme, "background", None), *parts(scheme).values()):
        if isinstance(value, AnalysisScheme):
            value = _own_covariance(value)
        if isinstance(value, Prior):
            value = value.covariance
        if isinstance(value, Covariance):
            return value
    return None


def _without_inflation(scheme: Any) -> Any:
    """Inflation departs from the Kalman filter on purpose, so a scheme is not failed for it."""
    if "inflation" not in parts(scheme):
        return None
    try:
        return (attrs.evolve if attrs.has(type(scheme)) else dataclasses.replace)(
            scheme, inflation=1.0
        )
    except (TypeError, ValueError):
        return None
