"""What a sweep is to run, and whether a folder already holds that sweep."""

import itertools
import json
import math
import pickle
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from da_core.errors import ComponentError, InputError
from da_core.experiments.description import described, differences
from da_core.experiments.experiment import Experiment
from da_core.experiments.settings import located
from da_core.experiments.setup import set_up
from da_core.files.sweep_rows import setting_text
from da_core.sweeps import folder as store

MAX_RUNS = 1_000_000


@attrs.frozen(eq=False)
class Plan:
    """Each setting of the grid, as its values and as an experiment, and the seeds."""

    values: list[dict[str, Any]]
    experiments: list[Experiment]
    seeds: list[int]
    stored: dict[str, Any]


def make_plan(
    experiment: Experiment, over: Mapping[str, Iterable[Any]], seeds: int | Iterable[int]
) -> Plan:
    """Every setting is built once, so that bad input shows before any run."""
    axes = {key: _axis(key, values) for key, values in over.items()}
    chosen = _seeds(seeds, experiment.settings.get("seed", 0))
    if (runs := math.prod(map(len, axes.values())) * len(chosen)) > MAX_RUNS:
        raise InputError(f"the sweep has {runs:,} runs, and may have {MAX_RUNS:,}. Split it.")
    grid = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    experiments = [experiment.with_settings(point) for point in grid]
    for each in experiments:
        _check_portable(each)
    stored = {
        "name": experiment.name,
        "experiment": described(dict(experiment.settings)),
        "over": described(axes),
        "seeds": chosen,
        "fingerprints": [_fingerprint(each, chosen[0]) for each in experiments],
    }
    return Plan(described(grid), experiments, chosen, json.loads(json.dumps(stored)))


def check_folder(folder: Path, plan: Plan) -> None:
    """Refuse a folder that holds another sweep. More seeds make it no other."""
    if not (folder / store.MANIFEST).exists():
        if any(path.name in ("runs", "runs.csv", "summary.csv") for path in folder.iterdir()):
            raise InputError(
                f"{folder} has no {store.MANIFEST}, but holds files that a sweep would replace. "
                "Choose another folder."
            )
        return
    before, now = store.read_plan(folder), plan.stored
    changes = differences({"--over": before["over"]}, {"--over": now["over"]})
    if not changes and list(before["over"]) != list(now["over"]):
        changes = [f"its keys were in the order {', '.join(before['over'])}"]
    if not changes:
        pairs = zip(before["fingerprints"], now["fingerprints"], strict=True)
        changes = list(dict.fromkeys(change for pair in pairs for change in differences(*pair)))
    if dropped := sorted(set(before["seeds"]) - set(now["seeds"])):
        changes.append(f"it has seed {dropped[0]}, which is now left out")
    if changes:
        raise InputError(
            f"{folder} holds a different sweep: {'; '.join(changes[:5])}. Repeat its settings, or "
            "choose another folder."
        )


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    if key == "seed":
        raise InputError("seed cannot be a swept key. Give the number of seeds with --seeds.")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key} must be a list, not {values!r:.60}.")
    axis: list[Any] = located(list(values), Path.cwd())
    labels = [setting_text(described(value)) for value in axis]
    if not axis or len(set(labels)) < len(labels):
        raise InputError(f"the values of {key} must be distinct, and at least one, not {labels}.")
    return axis


def _seeds(seeds: int | Iterable[int], first: Any) -> list[int]:
    if not isinstance(seeds, Iterable):
        if not (isinstance(seeds, Integral) and 1 <= seeds <= MAX_RUNS):
            raise InputError(f"--seeds must be between 1 and {MAX_RUNS:,}, not {seeds}.")
        chosen = list(range(first, first + seeds)) if isinstance(first, int) else [first]
    else:
        chosen = list(seeds)
    whole = all(isinstance(seed, Integral) and int(seed) >= 0 for seed in chosen)
    if not chosen or not whole or len(set(chosen)) < len(chosen):
        raise InputError(f"seeds must be distinct whole numbers from 0 up, not {chosen!r:.60}.")
    return [int(seed) for seed in chosen]


def _check_portable(experiment: Experiment) -> None:
    for key, value in experiment.settings.items():
        try:
            cloudpickle.dumps(value)
        except (TypeError, AttributeError, pickle.PicklingError) as error:
            raise InputError(
                f"{experiment.name}, {key}: it cannot be sent to a worker ({error}). Open files, "
                "locks and connections inside its methods instead."
            ) from None


def _fingerprint(experiment: Experiment, seed: int) -> dict[str, Any]:
    observations = experiment.settings.get("observations")
    if isinstance(observations, dict) and observations.get("file") == "-":
        raise InputError("a sweep cannot read standard input. Save the readings to a file.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Each run's row has its warning.
            fingerprint = set_up(experiment.with_settings({"seed": seed})).fingerprint
    except ComponentError:  # Its runs will fail with this reason, and the others go on.
        return {}
    return {key: value for key, value in fingerprint.items() if key != "seed"}
