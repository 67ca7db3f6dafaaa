"""From a run's cycles to the few stages and courses that a design can afford."""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble
from da_core.errors import EllidaWarning
from da_core.placement.course import Course, DesignProblem
from da_core.placement.forecast import ExpectedError, ExpectedErrorAtOnce
from da_core.placement.motion import keeps_time

_STAGES, _LEAST_STAGES = 1000, 60  # Over all courses of a small problem, and of each course.
_SMALL_RANK = 30
_ENTRIES = 10_000_000  # Of all Jacobians. Beyond that, there are fewer courses.
_SLOW = 0.7
_TRIAL = 3
_WHOLE_RUN = 0.15
"""The weight of all cycles beside the window's: a nonlinear filter that is lost early stays lost.

It was set on the five vortices, where it costs 2% in the window.
"""


class Plan(NamedTuple):
    """The error to minimize, the times over which it is scored, and the courses behind it."""

    error: ExpectedError
    span: tuple[float, float]
    draws: int


def plan(
    problem: DesignProblem,
    states: Ensemble,
    draws: int,
    times: Array,
    window: tuple[float, float] | None,
    rng: Generator,
) -> Plan:
    """Linearize the problem along at most `draws` of `states`, which are two or more."""
    rank = min(problem.rank, states.shape[1])
    seed = rng.integers(2**63)
    first = [problem.course(x, times[:_TRIAL], np.random.default_rng(seed)) for x in states[:2]]
    is_linear = _alike(*first)
    affordable = _ENTRIES // (problem.sensors * rank * min(len(times), _LEAST_STAGES))
    states = states[: 1 if is_linear else min(draws, max(2, affordable))]

    most = max(_LEAST_STAGES, int(_STAGES / len(states) / max(1, rank / _SMALL_RANK) ** 2))
    lump = math.ceil(len(times) / most)
    while lump > 1 and not _is_slow(problem, states[0], times[lump - 1 :: lump], lump, rng):
        lump //= 2
    if lump > 1 and not keeps_time(problem.model, states[0], problem.scale, times[: lump + 1], rng):
        lump = 1
    ends = np.append(np.arange(lump, len(times), lump), len(times))[: 2 * most]
    at = times[ends - 1]
    if ends[-1] < len(times):
        text = (
            f"the design covers the readings up to time {at[-1]:.10g}, and not up to "
            f"{times[-1]:.10g}: this model's cycles cannot be taken together. That does no harm "
            "if the rest of the run is alike. Fewer draws reach further."
        )
        warnings.warn(text, EllidaWarning, stacklevel=3)
    courses = first[: len(states)] if len(times) <= _TRIAL else []
    courses += [problem.course(state, at, rng) for state in states[len(courses) :]]

    scored = np.ones(len(at), dtype=np.bool_)
    if window is not None:
        inside = (at >= window[0] - 1e-12 * abs(window[0])) & (at <= window[1] + 1e-12 * abs(at))
        scored = inside if inside.any() else np.arange(len(at)) >= len(at) // 2
    readings = np.diff(ends, prepend=0).astype(np.float64)
    weights = readings * scored / readings[scored].sum()
    if not is_linear:
        weights += _WHOLE_RUN * (readings / readings.sum() - weights)
    kind = ExpectedErrorAtOnce if len(at) == 1 else ExpectedError
    error = kind(courses, problem.noise, readings, weights)
    begin = times[0] if scored[0] else at[scored][0]
    return Plan(error, (float(begin), float(at[scored][-1])), len(states))


def _alike(one: Course, other: Course) -> bool:
    """Do two draws give the same derivatives, as those of a linear problem do?"""
    return all(
        np.abs(x - y).max() <= 1e-6 * np.abs(x).max()
        for a, b in zip(one.stages, other.stages, strict=True)
        for x, y in ((a.tangent, b.tangent), (a.jacobian, b.jacobian))
    )


def _is_slow(problem: DesignProblem, state: Array, times: Array, lump: int, rng: Generator) -> bool:
    """May the readings of `lump` cycles stand as one? Then most sensors see the same in each."""
    stages = problem.course(state, times[: 1 + _TRIAL], rng).stages
    for before, stage in itertools.pairwise(stages):
        old, new = (x / problem.noise.std[..., None] for x in (before.jacobian, stage.jacobian))
        changed = ((new @ stage.tangent - old) ** 2).sum(axis=1) > _SLOW**2 * (old**2).sum(axis=1)
        stirred = lump * ((new @ stage.process) * new).sum(axis=1) > 1
        if (changed | stirred)[old.any(axis=1)].sum() > old.any(axis=1).sum() / 2:
            return False
    return True
