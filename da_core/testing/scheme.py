"""The checks of an analysis scheme."""

import dataclasses
import warnings
from numbers import Number
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Array, brief
from da_core.errors import EllidaWarning, InputError
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import Analysis, AnalysisScheme
from da_core.loop.attributes import parts
from da_core.testing.problem import Problem, linear_problem, uncorrelated
from da_core.testing.subject import ROUNDING, Subject, worst

_AXES = ("member", "state component")
_REPEATS = 4


def check_scheme(
    scheme: AnalysisScheme,
    *,
    tolerance: float | None = None,
    members: int = 300,
    state_size: int | None = None,
    sensors: int = 8,
) -> None:
    """Check a scheme's `update`, and that it is close to the Kalman filter on a linear problem.

    The prior is uncorrelated, unless the scheme holds a `Covariance`, such as a background: then
    that is the prior. A scheme with an `inflation` field may pass with that field set to 1.

    Returns nothing, or raises `AssertionError` with what is wrong and where.

    Args:
        scheme: The scheme.
        tolerance: How far the analysis mean and spread may be from the Kalman filter's, as a share
            of its spread. By default the scheme's `check_tolerance`, or 0.15. Infinity skips the
            comparison, for a scheme that does not aim at the Gaussian answer.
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
    analysis = _update(subject, small)
    first = analysis.ensemble.copy()
    _update(subject, linear_problem(covariance, few, sensors, rng))
    subject.keeps("update", analysis.ensemble, first)
    subject.repeats("update", lambda target: _update(target, small).ensemble, first, _AXES)
    subject.outputs("update", analysis.diagnostics, text=False)
    if analysis.successor is not None:
        _check_successor(subject, scheme, analysis.successor, "")
        _update(Subject(analysis.successor), small)
    # The filter passes a lone reading when the others are missing.
    _update(subject, linear_problem(covariance, few, 1, rng))

    if tolerance < np.inf:
        _check_kalman(subject, linear_problem(covariance, members, sensors, rng), tolerance)


def _check_kalman(subject: Subject, problem: Problem, tolerance: float) -> None:
    scheme, members = subject.component, len(problem.forecast)
    fault = _distance_from_kalman(subject, problem, tolerance)
    if fault and (plain := _without_inflation(scheme)) is not None:
        fault = _distance_from_kalman(Subject(plain), problem, tolerance)
    if fault:
        subject.fail(
            "update",
            f"is far from the Kalman filter on a linear problem with {members} members: {fault}. "
            f"The tolerance is {tolerance:g} of the Kalman filter's spread. A scheme that is meant "
            "to differ can set a `check_tolerance` attribute.",
        )


def _update(subject: Subject, problem: Problem, seed: int = 0) -> Analysis:
    """One update, called as the filter calls it."""
    given, forecast = problem.observation, problem.forecast.copy()
    exact = given.predict(forecast)
    predicted = exact.copy()
    observation = Observation(given.time, given.values.copy(), given.operator, given.noise)
    observation = observation._for_scheme(forecast, predicted)
    with subject.running("update"), warnings.catch_warnings():
        warnings.simplefilter("ignore", EllidaWarning)  # The problem is not the user's.
        analysis = subject.component.update(forecast, observation, np.random.default_rng(seed))
    subject.unchanged("update", "input ensemble", problem.forecast, forecast)
    subject.unchanged("update", "observation's values", given.values, observation.values)
    subject.unchanged("update", "observation's predictions", exact, predicted)
    if not isinstance(analysis, Analysis):
        subject.fail("update", f"returns {type(analysis).__name__}. Return Analysis(ensemble).")
    subject.array("update", analysis.ensemble, _AXES, forecast.shape)
    return analysis


def _distance_from_kalman(subject: Subject, problem: Problem, tolerance: float) -> str:
    """The worst miss in words, or nothing. Several seeds average out random updates."""
    moments: list[Array] = []
    for seed in range(_REPEATS):
        members = _update(subject, problem, seed).ensemble
        values = np.column_stack([members, members @ problem.pattern])
        moments.append(np.stack([values.mean(axis=0), values.std(axis=0, ddof=1)]))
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
        subject.fail("update", f"{fault} and return attrs.evolve(self, …).")
    elif not np.array_equal(old, new):
        subject.fail(
            "update",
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
