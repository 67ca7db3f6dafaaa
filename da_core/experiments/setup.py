"""From an experiment's settings to checked objects that are ready to run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from da_core.arrays import Ensemble
from da_core.experiments import defaults, resources, sources
from da_core.experiments.builder import Builder
from da_core.experiments.description import described
from da_core.experiments.experiment import Experiment
from da_core.experiments.inputs import RecordedInputs
from da_core.experiments.migrations import migrated
from da_core.experiments.observations import Observations, read_observations
from da_core.experiments.probes import check_sizes, sample, sensor_count
from da_core.experiments.provenance import attributes, fingerprint, program_files
from da_core.experiments.recorders import References, build_recorders, with_operator
from da_core.experiments.settings import PLAIN_KEYS
from da_core.experiments.signatures import REQUIRED, Argument
from da_core.experiments.source_choice import choose_source
from da_core.experiments.top_level import Run, check_top_level, check_unused
from da_core.experiments.unknowns import augment, read_unknowns
from da_core.files.names import normal_name
from da_core.files.versions import to_json
from da_core.filter import Filter
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.named import NamedSensors
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.recording import Recording
from da_core.interfaces.scheme import AnalysisScheme
from da_core.unknowns.augmentation import Augmentation


@attrs.frozen(eq=False)
class Setup:
    """An experiment's objects. Two runs with the same `fingerprint` give the same result."""

    run: Run
    model: StateSpaceModel
    operator: ObservationOperator
    prior: Prior
    scheme: AnalysisScheme
    recorders: tuple[Recorder, ...]
    observations: Observations
    ensemble: Ensemble
    sensors: int
    source: sources.Source
    attributes: dict[str, Any]
    fingerprint: dict[str, Any]
    inputs: tuple[Path, ...]
    recorded_inputs: RecordedInputs
    problem: Augmentation | None

    @property
    def row_bytes(self) -> int:
        """About what one cycle adds to the result."""
        series = 3 if self.run.smooth is None else 7
        return 8 * (series * len(self.ensemble[0]) + 4 * self.sensors + 14)

    def new_filter(self, workers: int | None = None, scheduler: str | None = None) -> Filter:
        loop = Filter(
            *(self.model, self.scheme, self.ensemble, self.run.start),
            sources.stream(self.run.seed, "filter"),
            recorders=self.recorders,
            withhold=self.observations.withhold,
            reject=self.observations.reject,
            smooth=self.run.smooth,
            workers=workers,
            scheduler=scheduler,
        )
        loop.prior = self.prior
        loop.journal.attributes |= self.attributes | {"fingerprint": to_json(self.fingerprint)}
        if self.problem is not None:
            loop.estimate(self.problem)
        loop.journal.expect(self.source.listed, self.source.count)
        return loop


def set_up(experiment: Experiment) -> Setup:
    """Build and check everything, and draw the first ensemble."""
    given_settings, experiment = experiment.settings, migrated(experiment)
    settings = experiment.settings
    builder = Builder(settings, experiment.name)
    check_top_level(experiment, builder)
    run = builder.build(Run, {k: v for k, v in settings.items() if k in PLAIN_KEYS}, "top level")
    if run.figure is not None:
        builder.registered("figure", run.figure, "figure")

    unknowns = read_unknowns(builder)
    table = settings["observations"]
    given = table if isinstance(table, list) else None
    observations, recording = read_observations({} if given else table, builder)
    assumed = dict(recording.assumed) if recording is not None and observations.live else {}
    if observations.live and run.smooth == "all":
        endless = (
            '"all" holds every cycle, and live readings need never end. Give a lag, such as 20.'
        )
        raise builder.error("smooth", endless)
    builder.inputs.open(recording, observations.file)
    if given:
        builder.tables.setdefault("operator", given[0].operator)
    single = defaults.is_single(settings, None if observations.live else recording, run.start)
    members = defaults.complete(builder, experiment.name, single)
    if "members" not in settings:
        run, builder.defaults["top level.members"] = attrs.evolve(run, members=members), members
    scheme = _role(builder, "@scheme", AnalysisScheme, "scheme")
    model = _role(builder, "@model", StateSpaceModel, "model")
    prior = _role(builder, "@prior", Prior, "prior")
    operator = _role(builder, "@operator", ObservationOperator, "operator")
    recorders = build_recorders(settings.get("recorders", {}), builder)

    check_unused(experiment, builder)

    probe = sample(prior, 2, run.seed, "ensemble")
    for component in (model, operator):
        check_sizes(probe, component, builder)
    sensors = len(given[0].values) if given else sensor_count(operator, probe, run.start)
    resources.check_ensemble(run.members, probe.shape[1], sensors)
    read = sensors if operator.sensor_names is None else operator.sensor_names
    references = References.find(recorders, recording, read, probe, run.start, builder)
    recording = builder.inputs.readings([*(operator.sensor_names or ()), *references.names()])
    recorders += (builder.inputs,) if builder.inputs.taken else ()
    named = _named(operator, sensors, references.without(recording, read), builder)
    operator, recorders = named, with_operator(recorders, operator, named)
    if given:
        source = sources.listed(given, run.start)
    else:
        source = choose_source(
            experiment,
            builder,
            run,
            observations,
            recording,
            operator,
            sensors,
            probe.shape[1],
            references,
            scheme.learns_noise,
        )
    ensemble = sample(prior, run.members, run.seed, "ensemble")
    problem = None
    if unknowns:
        parts = model, operator, observations, sensors
        problem, source = augment(
            unknowns, builder, run, parts, ensemble, source, references.outputs
        )

    shown = {
        k: "given in Python" if k == "observations" and given else v
        for k, v in given_settings.items()
    }
    written = described(shown)
    if isinstance(observations.file, Recording):
        written["observations"]["file"] = source.name
    return Setup(
        *(run, model, operator, prior, scheme, recorders, observations, ensemble, sensors, source),
        attributes(experiment.name, written, run, source, builder),
        fingerprint(written, source, builder, operator.sensor_names)
        | assumed
        | program_files(model, operator),
        (*builder.paths,),
        builder.inputs,
        problem,
    )


def _role(builder: Builder, value: Any, kind: type, key: str) -> Any:
    return builder.value(value, Argument(kind, REQUIRED), key)


def _named(
    operator: ObservationOperator, sensors: int, recording: Recording | None, builder: Builder
) -> ObservationOperator:
    """The operator, with the names and units from the user's files where it has none itself."""
    names: Sequence[str] | None = operator.sensor_names
    if names is None:
        listed = [v for k, v in builder.row_names.items() if k.startswith("operator.")]
        names = next((names for names in listed if len(names) == sensors), None)
    if names is None and recording is not None and len(recording.names or ()) == sensors:
        names = recording.names
    units = operator.sensor_units
    if units is None and names and recording is not None and recording.units and recording.names:
        unit_of = dict(zip(map(normal_name, recording.names), recording.units, strict=False))
        units = [unit_of.get(normal_name(name), "") for name in names]
    elif operator.sensor_names is not None or names is None:
        return operator
    return NamedSensors(operator, names, units)
