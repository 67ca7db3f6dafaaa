"""From an experiment's settings to checked objects that are ready to run."""

import json
import platform
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from importlib import metadata
from typing import Any

import attrs
import numpy as np

from da_core import discovery, fields
from da_core.arrays import Ensemble, as_floats
from da_core.errors import InputError, suggestion
from da_core.experiments import resources, sources
from da_core.experiments.builder import Builder
from da_core.experiments.description import described
from da_core.experiments.experiment import FORMAT_VERSION, Experiment
from da_core.experiments.matching import positions
from da_core.experiments.observations import Observations, Twin, read_observations
from da_core.experiments.settings import PLAIN_KEYS, ROLES, SECTIONS, leaves
from da_core.experiments.signatures import REQUIRED, Argument
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.named import NamedSensors
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.recording import Recording
from da_core.interfaces.scheme import AnalysisScheme
from da_core.loop import members
from da_core.loop.blame import explained

READINGS_DIGEST = "the digest of the readings"
_WITHOUT_EFFECT = ("observations.file", "figure", "format_version")


@attrs.frozen
class Run:
    """The keys at the top of an experiment."""

    members: int = attrs.field(validator=fields.count(at_least=2))
    seed: int = attrs.field(default=0, validator=fields.count())
    start: float = attrs.field(default=0.0, validator=fields.number())
    window: tuple[float, float] | None = None
    figure: str | None = None
    format_version: int = FORMAT_VERSION

    def __attrs_post_init__(self) -> None:
        if self.window is not None and not self.window[0] <= self.window[1]:
            raise InputError(f"window must be [first time, last time], not {list(self.window)}.")
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63, not {self.seed}.")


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


def set_up(experiment: Experiment) -> Setup:
    """Build and check everything, and draw the first ensemble."""
    settings = experiment.settings
    builder = Builder(settings, experiment.name)
    _check_layout(experiment, builder)
    run = builder.build(Run, {k: v for k, v in settings.items() if k in PLAIN_KEYS}, "top level")
    if run.figure is not None:
        builder.registered("figure", run.figure, "figure")

    table = settings["observations"]
    given = table if isinstance(table, list) else None
    observations, recording = read_observations({} if given else table, builder)
    if given:
        builder.tables.setdefault("operator", given[0].operator)
    scheme = _role(builder, "@scheme", AnalysisScheme, "scheme")
    model = _role(builder, "@model", StateSpaceModel, "model")
    prior = _role(builder, "@prior", Prior, "prior")
    operator = _role(builder, "@operator", ObservationOperator, "operator")
    recorders = tuple(
        _role(builder, value, Recorder, f"recorders.{name}")
        for name, value in settings.get("recorders", {}).items()
    )

    probe = _sample(prior, 2, run.seed, "ensemble")
    for component in (model, operator):
        _check_sizes(probe, component, builder)
    sensors = len(given[0].values) if given else _sensor_count(operator, probe, run.start)
    resources.check_ensemble(run.members, probe.shape[1], sensors)
    operator = _named(operator, sensors, recording, builder)
    if given:
        source = sources.listed(given, run.start)
    else:
        source = _source(experiment, builder, run, observations, recording, operator, sensors)
    ensemble = _sample(prior, run.members, run.seed, "ensemble")

    written = described({k: "given in Python" if v is given else v for k, v in settings.items()})
    if isinstance(observations.file, Recording):
        written["observations"]["file"] = source.name
    return Setup(
        *(run, model, operator, prior, scheme, recorders, observations, ensemble, sensors, source),
        _attributes(experiment.name, written, run, source, builder),
        _fingerprint(written, source, builder),
    )


def _check_layout(experiment: Experiment, builder: Builder) -> None:
    """Refuse unknown keys and components, before anything is built."""
    settings = experiment.settings
    reserved = (*PLAIN_KEYS, *ROLES, *SECTIONS)
    for name, value in builder.tables.items():
        others = {*reserved, *builder.tables} - {name}
        is_table = "use" in value if isinstance(value, dict) else _is_object(value)
        if name in ROLES and not is_table:
            raise builder.error(name, f'this must be a table with a key such as use = "a.{name}".')
        if name not in ROLES and (not is_table or get_close_matches(name, ROLES, cutoff=0.88)):
            raise InputError(
                f'{experiment.name}: "{name}" is an unknown key. {suggestion(name, others)}'
            )
        builder.check(value, name)
    table = settings.get("observations")
    is_list = isinstance(table, list) and table and all(isinstance(x, Observation) for x in table)
    for name in (*ROLES, "observations"):
        if name not in settings and not (name == "operator" and is_list):
            raise InputError(f"{experiment.name} has no [{name}] table. Add one.")
    for name in SECTIONS:
        if not isinstance(settings.get(name, {}), dict) and not (
            name == "observations" and is_list
        ):
            raise builder.error(name, f"this must be a table, [{name}].")
    builder.check_keys(Twin, list(settings.get("twin", {})), "twin")
    for name in ("twin", "recorders"):
        builder.check(settings.get(name, {}), name)


def _is_object(value: object) -> bool:
    if isinstance(value, str):
        return value.startswith("@")
    return not isinstance(value, int | float | list) and not hasattr(value, "isoformat")


def _role(builder: Builder, value: Any, kind: type, key: str) -> Any:
    return builder.value(value, Argument(kind, REQUIRED), key)


def _sample(prior: Prior, count: int, seed: int, purpose: str) -> Ensemble:
    name = f"{type(prior).__name__}.sample"
    try:
        ensemble = as_floats(prior.sample(count, sources.stream(seed, purpose)), name)
    except Exception as error:
        raise explained(error, "before the first cycle")  # noqa: B904 - it sets the cause.
    if ensemble.ndim != 2 or len(ensemble) != count:
        raise InputError(
            f"{name} returned the shape {ensemble.shape} for {count} members. It must return "
            "(members, state)."
        )
    return ensemble


def _check_sizes(
    probe: Ensemble, component: StateSpaceModel | ObservationOperator, builder: Builder
) -> None:
    size = members.declared_size(component)
    if size not in (None, probe.shape[1]):
        raise builder.error(
            "prior",
            f"it draws states of {probe.shape[1]} components, but {type(component).__name__} "
            f"takes {size}. Make the two agree.",
        )


def _sensor_count(operator: ObservationOperator, probe: Ensemble, time: float) -> int:
    if operator.sensor_names is not None:
        return len(operator.sensor_names)
    try:
        with np.errstate(all="ignore"):
            shape = np.shape(operator.observe(probe, time))
    except Exception as error:
        place = f"before cycle 1, at time {time:.12g}"
        raise explained(error, place, time)  # noqa: B904 - it sets the cause.
    if len(shape) != 2 or shape[0] != len(probe):
        raise InputError(
            f"{type(operator).__name__}.observe returned the shape {shape} for {len(probe)} "
            "members. It must return (members, sensors)."
        )
    return int(shape[1])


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
    return operator if names is operator.sensor_names else NamedSensors(operator, names)


def _source(
    experiment: Experiment,
    builder: Builder,
    run: Run,
    observations: Observations,
    recording: Recording | None,
    operator: ObservationOperator,
    sensors: int,
) -> sources.Source:
    names = operator.sensor_names
    try:
        noise = observations.noise(names, sensors)
    except InputError as error:
        raise builder.error("observations", error) from None
    if recording is not None:
        file = experiment.settings["observations"]["file"]
        name = "the recording" if isinstance(file, Recording) else str(file)
        name = "standard input" if observations.live else name
        columns = None
        if names is not None and recording.names is not None:
            columns = positions(names, recording.names, name, "column")
        rows = sources.RecordedRows(name, recording, columns, operator, sensors, noise, run.start)
        return rows.source(observations.live)

    if "twin" not in experiment.settings:
        raise builder.error("observations", "give a `file` of readings, or add a [twin] table.")
    if noise is None:
        raise builder.error("observations", 'the key "noise_std" is missing. Give a number.')
    twin = builder.build(Twin, experiment.settings["twin"], "twin")
    count = sources.cycle_count(run.start, twin.interval, twin.stop)
    if count < 1:
        first = run.start + twin.interval
        raise builder.error(
            "twin", f"stop is {twin.stop:g}, before the first reading at {first:g}."
        )
    truth = _truth(twin, builder, run.seed)
    return sources.simulated(truth, operator, noise, (run.start, twin.interval, count), run.seed)


def _truth(twin: Twin, builder: Builder, seed: int) -> sources.Truth:
    if isinstance(twin.truth, str):
        state = _sample(twin.prior, 1, seed, "truth")[0]
    else:
        state = fields.array(twin.truth, "twin.truth").ravel()
    size = _sample(builder.table("prior"), 1, seed, "truth").shape[1]
    is_own = twin.model is not builder.table("model") or twin.operator is not builder.table(
        "operator"
    )
    wanted = {members.declared_size(twin.model), members.declared_size(twin.operator)} - {None}
    for expected in wanted if is_own else {size}:
        if len(state) != expected:
            raise builder.error(
                "twin.truth",
                f"it has {len(state)} components, but the state has {expected}. Give that many, "
                'or "random" to draw it from the prior.',
            )
    return sources.Truth(twin.model, twin.operator, state, scored=len(state) == size)


def _attributes(
    name: str, written: dict[str, Any], run: Run, source: sources.Source, builder: Builder
) -> dict[str, Any]:
    resolved = json.loads(json.dumps(written))
    for key, default in builder.defaults.items():
        *tables, last = key.removeprefix("top level.").split(".")
        table = resolved
        for part in tables:
            table = table.get(part) if isinstance(table, dict) else None
        if isinstance(table, dict):
            table[last] = default
    used = [plugin for name in sorted(builder.plugins) if (plugin := discovery.plugin_named(name))]
    attributes = {
        "name": name,
        "experiment": json.dumps(resolved),
        "seed": run.seed,
        "versions": json.dumps(_versions() | {p.distribution: p.version for p in used}),
        "plugins": json.dumps(sorted(builder.plugins)),
        "readings": source.name,
        "window": run.window and list(run.window),
        "time_origin": source.origin,
    }
    return {key: value for key, value in attributes.items() if value is not None}


def _fingerprint(
    written: dict[str, Any], source: sources.Source, builder: Builder
) -> dict[str, Any]:
    """The settings, with each file's content in place of its name."""
    flat = {key: value for key, value in leaves(written) if key not in _WITHOUT_EFFECT}
    flat |= {key: f"a file with the digest {digest}" for key, digest in builder.files.items()}
    if source.digest:
        flat |= {"the number of readings": source.count, READINGS_DIGEST: source.digest}
    return flat


@cache
def _versions() -> dict[str, str]:
    packages = ("ellida", "numpy", "scipy", "numba", "xarray")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}
