"""Choosing an experiment's sensors."""

import os
from collections.abc import Callable, Iterable
from numbers import Integral

import attrs
import numpy as np
from numpy.random import default_rng

from da_core.arrays import Array, brief
from da_core.component_errors import explained
from da_core.errors import InputError, suggestion
from da_core.experiments.experiment import Experiment, as_experiment
from da_core.experiments.probes import sample, sensor_count
from da_core.experiments.setup import Setup, set_up
from da_core.interfaces.noise import GaussianNoise, UnstatedNoise
from da_core.interfaces.observation import Observation
from da_core.memory import check_memory
from da_core.outputs.derived import DerivedOutput
from da_core.placement.basis import prior_factor
from da_core.placement.course import DesignProblem, Target
from da_core.placement.outcome import Design
from da_core.placement.search import best_subset
from da_core.placement.stages import plan
from da_core.unknowns.appendix import AugmentedPrior

_RANK_AT_ONCE, _RANK = 1500, 150
_MOST_DRAWS = 100_000


def design(
    experiment: Experiment | str | os.PathLike[str],
    choose: int,
    *,
    keep: Iterable[str | int] = (),
    target: str | None = None,
    draws: int = 8,
    on_step: Callable[[int, int], None] | None = None,
) -> Design:
    """Return the `choose` sensors of the operator with which the expected error is least.

    This is `ellida design`. It uses the prior, the model, the operator, the noise and the times of
    the readings, and neither a truth nor the readings' values.

    Args:
        experiment: An experiment, its file, or the name of a shipped one.
        choose: How many sensors, those in `keep` included.
        keep: The names of sensors that must be among them, or their indices if they have none.
        target: The name of the derived output whose error counts, or `"state"`. By default it is
            the state, unless a recorder says that it is what the experiment is for.
        draws: The most draws from the prior along which a nonlinear problem is linearized.
        on_step: Called with the number of sensors that are placed, and the number to place.

    >>> from da_core import MatrixOperator
    >>> experiment = Experiment({
    ...     "members": 2,
    ...     "model": {"use": "core.static"},
    ...     "prior": {"use": "core.gaussian-prior", "mean": [0, 0], "std": [1, 3]},
    ...     "operator": MatrixOperator([[1, 0], [0, 1], [0, 2]]),
    ...     "scheme": {"use": "enkf.etkf"},
    ...     "observations": {"noise_std": 0.5},
    ... })
    >>> design(experiment, 2).chosen
    ['0', '2']
    """
    for name, value in (("choose", choose), ("draws", draws)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {brief(value)}.")
    if draws > _MOST_DRAWS:
        raise InputError(
            f"draws is {draws:,}, and the limit is {_MOST_DRAWS:,}, since each is a linearized "
            "run. A few dozen are enough."
        )
    setup, times, first = _set_up(as_experiment(experiment))
    if isinstance(first.noise, UnstatedNoise):
        raise InputError(
            "design needs the sensors' noise, since it reads no values from which to learn it. "
            "Set observations.noise_std."
        )
    check_memory(32 * draws * setup.ensemble.shape[1], f"{draws:,} draws", "Lower draws.")
    names = [str(name) for name in first.operator.sensor_names or range(setup.sensors)]
    kept = _kept([keep] if isinstance(keep, str | int) else keep, names, choose)
    last = min(len(names), 2 * choose)
    output = _output(setup, target)
    try:
        problem, states = _problem(setup, first, len(times), draws)
        if output is not None:
            sensors = sensor_count(output.operator, setup.ensemble[:2], float(times[0]))
            readings = output._chosen(np.arange(float(sensors))).astype(np.intp)
            problem = attrs.evolve(problem, target=Target(output.operator, sensors, readings))
        rng = default_rng(setup.run.seed)
        expected, span, draws = plan(problem, states, draws, times, setup.run.window, rng)
        report = on_step or (lambda done, total: None)
        chosen, errors = best_subset(expected, kept, choose, last, lambda done: report(done, last))
        with_all = float(expected.of(np.arange(len(names))[None])[0])
    except Exception as error:
        raise explained(error, "in the design")  # noqa: B904 - it sets the cause.
    by_count = dict(enumerate(errors, len(kept)))
    lists = ([names[sensor] for sensor in sorted(sensors)] for sensors in (chosen, kept))
    found = next(lists), next(lists), by_count[choose], with_all, by_count, len(names), span, draws
    return Design(*found, "state" if output is None else output.name)


def _output(setup: Setup, target: str | None) -> DerivedOutput | None:
    """The derived output to aim at, or `None` for the state."""
    outputs = [x for each in setup.recorders if isinstance(each, DerivedOutput) for x in each.parts]
    if target is None:
        return next((output for output in outputs if output.is_design_target), None)
    named: dict[str, DerivedOutput | None] = {"state": None, **{x.name: x for x in outputs}}
    if not isinstance(target, str) or target not in named:
        raise InputError(
            f"target: there is no derived output {brief(target)}. "
            f"{suggestion(str(target), list(named))} An operator in [recorders] adds one."
        )
    return named[target]


def _set_up(experiment: Experiment) -> tuple[Setup, Array, Observation]:
    """The experiment's objects, the times of its readings, and one like them with no values."""
    table = experiment.settings.get("observations")
    is_given = not isinstance(table, dict) or "file" in table
    if isinstance(table, dict) and str(table.get("file")) == "-":
        raise InputError(
            "design needs the times of the readings beforehand, so they cannot be live. Remove "
            "observations.file, and give twin.interval and twin.stop."
        )
    is_snapshot = not is_given and "twin" not in experiment.settings
    if is_snapshot:
        start = experiment.settings.get("start", 0.0)
        stop = start + 1.5 if isinstance(start, int | float) else 1.0
        experiment = experiment.with_settings({"twin": {"interval": 1.0, "stop": stop}})
    setup = set_up(experiment)
    source, start = setup.source, setup.run.start
    if is_given:
        return setup, *_recorded(setup)
    assert source.first_time is not None
    times = start + (source.first_time - start) * np.arange(1, (source.count or 0) + 1)
    noise = setup.observations.noise(setup.operator.sensor_names, setup.sensors)
    first = Observation(start, np.zeros(setup.sensors), setup.operator, noise)
    return setup, np.array([start]) if is_snapshot else times, first


def _recorded(setup: Setup) -> tuple[Array, Observation]:
    """A recording's times, and for each sensor the RMS of the noise stated with its readings."""
    times, (squares, counts) = [], np.zeros((2, setup.sensors))
    first, is_fixed = next(setup.source.steps())[0], True
    for observation, _ in setup.source.steps():
        if observation.operator is not first.operator:
            raise InputError(
                f"design chooses among the sensors of one operator, but the observation at time "
                f"{observation.time:g} has another. Give all the same, with NaN for missing values."
            )
        present = ~np.isnan(observation.values)
        squares += present * observation.noise.std**2
        counts += present
        is_fixed &= observation.noise is first.noise
        times.append(observation.time)
    noise = first.noise
    if not is_fixed and noise.cov is None and counts.any():
        std = np.sqrt(squares / counts.clip(1))
        # A file that states the noise with its readings says nothing of a sensor that has none.
        noise = GaussianNoise(np.where(counts > 0, std, np.median(std[counts > 0])))
    return np.array(times), Observation(times[0], np.zeros(setup.sensors), first.operator, noise)


def _kept(keep: Iterable[str | int], names: list[str], choose: int) -> list[int]:
    if choose > len(names):
        raise InputError(
            f"choose is {choose}, but the operator has only {len(names):,} sensors. Choose at most "
            f"{len(names):,}, or add candidates to the operator."
        )
    kept = list(dict.fromkeys(map(str, keep)))
    for name in kept:
        if name not in names:
            raise InputError(f'keep: there is no sensor "{name}". {suggestion(name, names)}')
    if len(kept) > choose:
        raise InputError(
            f"keep names {len(kept)} sensors, but choose is {choose}. It counts the kept ones too, "
            f"so choose at least {len(kept)}."
        )
    return [names.index(name) for name in kept]


def _problem(
    setup: Setup, first: Observation, cycles: int, draws: int
) -> tuple[DesignProblem, Array]:
    """The problem, with any unknown parameters as further components, and draws of its state."""
    model, operator, prior, seed = setup.model, first.operator, setup.prior, setup.run.seed
    if (unknowns := setup.problem) is not None and unknowns.parameters:
        model = unknowns.model({level.name: 0.0 for level in unknowns.levels})
        operator, prior = unknowns.sensors(first), AugmentedPrior(prior, unknowns.appendix)
    states = sample(prior, max(draws, 16), seed, "ensemble")
    std = states.std(axis=0)
    scale = np.maximum(
        std, 1e-4 * np.where(std > 0, 1e-2 * np.abs(states[0]), 1 + np.abs(states[0]))
    )
    factor = prior_factor(prior, states.shape[1], default_rng(seed))
    rank = _RANK_AT_ONCE if cycles == 1 else _RANK
    parts = model, operator, first.noise, setup.sensors, setup.run.start
    return DesignProblem(*parts, factor, scale, setup.ensemble.shape[1], rank), states
