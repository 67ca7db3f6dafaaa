"""Choosing between a recording and a simulated truth, and preparing it."""

import numpy as np

from da_core import fields, shapes
from da_core.arrays import Array
from da_core.errors import InputError
from da_core.experiments import sources
from da_core.experiments.builder import Builder
from da_core.experiments.experiment import Experiment
from da_core.experiments.matching import positions
from da_core.experiments.observations import Observations, Twin
from da_core.experiments.probes import sample
from da_core.experiments.recorders import References
from da_core.experiments.top_level import Run
from da_core.files.conversion import in_units
from da_core.interfaces.noise import GaussianNoise, UnstatedNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recording import Recording


def choose_source(
    experiment: Experiment,
    builder: Builder,
    run: Run,
    observations: Observations,
    recording: Recording | None,
    operator: ObservationOperator,
    sensors: int,
    state_size: int,
    references: References,
    learns_noise: bool,
) -> sources.Source:
    names = operator.sensor_names
    try:
        noise = observations.noise(names, sensors)
    except InputError as error:
        raise builder.error("observations", error) from None
    if noise is None and learns_noise:
        noise = UnstatedNoise(getattr(observations.noise_of(np.ones(1)), "dof", None))
    if recording is not None:
        file = experiment.settings["observations"]["file"]
        name = "the recording" if isinstance(file, Recording) else str(file)
        name = f"the table [{name[1:]}]" if name.startswith("@") else name
        name = "standard input" if observations.live else name
        columns = None
        if names is not None and recording.names is not None:
            others = references.others(recording, names)
            found = positions(names, [recording.names[i] for i in others], name, "column")
            columns = np.array(others, dtype=np.intp)[found]
        recording = in_units(recording, columns, operator.sensor_units, name)
        parts = (
            operator,
            sensors,
            noise,
            observations.noise_of,
            run.start,
            references.indices(recording),
        )
        rows = sources.RecordedRows(name, recording, columns, *parts)
        return rows.source(observations.live)

    if "twin" not in experiment.settings:
        raise builder.error("observations", "give a `file` of readings, or add a [twin] table.")
    if noise is None:
        raise builder.error("observations", 'the key "noise_std" is missing. Give a number.')
    twin = builder.build(Twin, experiment.settings["twin"], "twin")
    true_noise = noise if twin.noise_std is None else GaussianNoise(twin.noise_std)
    if isinstance(true_noise, UnstatedNoise):
        raise builder.error(
            "twin", 'the key "noise_std" is missing. Give that of the simulated readings.'
        )
    count = sources.cycle_count(run.start, twin.interval, twin.stop)
    if count < 1:
        first = run.start + twin.interval
        raise builder.error(
            "twin", f"stop is {twin.stop:g}, before the first reading at {first:g}."
        )
    state = _true_state(twin, builder, run.seed, state_size)
    apart = [each for each in references.outputs if each.true_operator is not None]
    scored, times = len(state) == state_size, (run.start, twin.interval, count)
    truth = sources.Truth(twin.model, twin.operator, true_noise, state, scored, times, apart)
    return sources.simulated(truth, operator, noise, run.seed)


def _true_state(twin: Twin, builder: Builder, seed: int, size: int) -> Array:
    if isinstance(twin.truth, str):
        state = sample(twin.prior, 1, seed, "truth")[0]
    else:
        state = fields.array(twin.truth, "twin.truth").ravel()
    is_own = twin.model is not builder.table("model") or twin.operator is not builder.table(
        "operator"
    )
    wanted = {shapes.declared_size(twin.model), shapes.declared_size(twin.operator)} - {None}
    for expected in wanted if is_own else {size}:
        if len(state) != expected:
            raise builder.error(
                "twin.truth",
                f"it has {len(state)} components, but the state has {expected}. Give that many, "
                'or "random" to draw it from the prior.',
            )
    return np.asarray(state)
