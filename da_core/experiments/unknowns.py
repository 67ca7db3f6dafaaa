"""The `[unknowns]` tables."""

from collections.abc import Sequence

import attrs
import numpy as np

from da_core.arrays import Ensemble
from da_core.experiments import sources
from da_core.experiments.builder import Builder
from da_core.experiments.observations import Observations
from da_core.experiments.top_level import Run
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.outputs.derived import DerivedOutput
from da_core.unknowns import keys
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.blueprints import Anatomy
from da_core.unknowns.estimates import checked_unknowns, labels_of
from da_core.unknowns.truth import true_outputs, true_values, with_true_values
from da_core.unknowns.unknown import Unknown

KEY = "unknowns"


def read_unknowns(builder: Builder) -> dict[str, Unknown]:
    found = {}
    for name, table in builder.unknowns.items():
        if not isinstance(table, dict | Unknown):
            problem = f'each unknown is a table of its own: [{KEY}.NAME], with key = "…" in it.'
            raise builder.error(f"{KEY}.{name}", problem)
        key = f"{KEY}.{name}"
        found[name] = table if isinstance(table, Unknown) else builder.build(Unknown, table, key)
    return found


def augment(
    unknowns: dict[str, Unknown],
    builder: Builder,
    run: Run,
    parts: tuple[StateSpaceModel, ObservationOperator, Observations, int],
    ensemble: Ensemble,
    source: sources.Source,
    outputs: Sequence[DerivedOutput],
) -> tuple[Augmentation, sources.Source]:
    """The problem with its unknowns, and the source with their true values if it is a twin."""
    model, operator, observations, sensors = parts
    if source.count is None or source.truth is not None:
        noise = observations.noise(operator.sensor_names, sensors) or GaussianNoise(1.0)
        time = run.start if source.first_time is None else source.first_time
        first = Observation(time, np.zeros(sensors), operator, noise)
    else:
        first = next(source.steps())[0]
    anatomy = Anatomy(builder.calls, builder.built)
    problem = Augmentation(checked_unknowns(unknowns), model, first, ensemble, run.start, anatomy)
    if (truth := source.truth) is None:
        return problem, source
    problem.truth = true_values(problem, sources.stream(run.seed, "unknowns"))
    if truth.model is model and keys.unnamed(truth.operator) is keys.unnamed(operator):
        truth = attrs.evolve(truth, outputs=[*true_outputs(problem, outputs)])
    if problem.truth:
        stated = truth.model, truth.operator, truth.noise
        true = with_true_values(problem, problem.truth, stated, labels_of(first))
        truth = attrs.evolve(truth, model=true[0], operator=true[1], noise=true[2])
    return problem, sources.simulated(truth, operator, first.noise, run.seed)
