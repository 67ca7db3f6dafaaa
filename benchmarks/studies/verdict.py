"""How often the verdict flags a clean run, and how often it finds a fault that was put in.

python -m benchmarks.studies.verdict [PROBLEM …] [--faults NAME …] [--seeds 20] [--set KEY=JSON]

Each seed draws a new truth. The filter gets only the readings, so the verdict sees no truth.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from da_core import (
    EllidaWarning,
    Experiment,
    FilterError,
    GaussianPrior,
    MatrixOperator,
    Observation,
    RandomWalk,
    assimilate,
    judge,
)
from da_core.arrays import Array
from da_core.experiments.setup import set_up

if TYPE_CHECKING:
    import xarray as xr


def vortices(step: float, noise: float) -> tuple[str, dict[str, Any]]:
    """Five vortices, with a reading after each step of this length."""
    steps = {"twin.interval": step, "model.step": step, "model.noise_std": noise}
    return "vortex.five-vortices", {"twin.truth": "random", **steps}


def walk(cycles: int) -> tuple[None, dict[str, Any]]:
    """Twelve sensors on a random walk of three components, whose steps are 30 times the noise."""
    return None, {
        "model": RandomWalk(3.0),
        "prior": GaussianPrior(np.zeros(3), std=3.0),
        "operator": MatrixOperator(np.random.default_rng(7).normal(size=(12, 3))),
        "scheme": {"use": "lowrank.hybrid"},
        "members": 20,
        "observations": {"noise_std": 0.1},
        "twin": {"interval": 1.0, "stop": float(cycles)},
    }


PROBLEMS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "vortices": vortices(0.001, 1e-4),
    "vortices-1200": vortices(0.01, 3.16e-4),
    "vortices-600": vortices(0.02, 4.47e-4),
    "l63": ("lorenz.l63", {"twin.stop": 100.0}),
    "l96": ("lorenz.l96", {"twin.stop": 25.0}),
    **{f"walk-{cycles}": walk(cycles) for cycles in (1, 5, 100)},
}
WITHHOLD = 5


@attrs.define
class Record:
    """Readings to spoil: (cycles, sensors), with their noise and the sensor that gets the fault."""

    readings: Array
    noise: float
    sensor: int
    rng: np.random.Generator

    @property
    def column(self) -> Array:
        return self.readings[:, self.sensor]


def spikes(record: Record) -> None:
    """Three readings in the first half are off by 30 times the noise."""
    cycles = record.rng.choice(len(record.column) // 2, 3, replace=False)
    record.column[cycles] += 30 * record.noise * record.rng.choice([-1, 1], 3)


def stuck(record: Record) -> None:
    """The sensor holds its value, from some time in the middle half."""
    first = int(len(record.column) * record.rng.uniform(0.25, 0.75))
    record.column[first:] = record.column[first]


def gain(record: Record) -> None:
    """The gain is 10% high, or more if that would be under twice the noise."""
    size = np.sqrt(np.mean(record.column**2))
    record.column[:] *= 1 + max(0.1, 2 * record.noise / size)


def drift(record: Record) -> None:
    """An offset grows steadily to 5 times the noise."""
    record.column[:] += np.linspace(0, 5 * record.noise, len(record.column))


def offset(record: Record) -> None:
    """The sensor is off by 3 times the noise."""
    record.column[:] += 3 * record.noise


def louder(record: Record) -> None:
    """All readings have 4 times the noise that is stated."""
    record.readings += 15**0.5 * record.noise * record.rng.normal(size=record.readings.shape)


class Fault(NamedTuple):
    """A change to the readings, or to the filter's settings. A finding must have `word` in it."""

    spoil: Callable[[Record], None] | None = None
    settings: Callable[[Experiment], dict[str, Any]] = lambda experiment: {}
    word: str = ""
    withhold: int | None = None
    is_of_sensor: bool = True


def misplaced(experiment: Experiment) -> dict[str, Any]:
    """Each sensor is 10% of their spacing from where the filter takes it to be."""
    positions = np.arange(-2, 16.25, 0.5)
    shifts = 0.05 * np.random.default_rng(experiment.settings["seed"]).choice([-1, 1], 37)
    return {"operator.sensors": np.column_stack([positions + shifts, 0 * positions])}


def inflated(factor: float) -> Fault:
    """An ETKF whose spread is widened by this factor in each cycle."""
    scheme = {"use": "enkf.etkf", "inflation": factor}
    return Fault(settings=lambda _: {"scheme": scheme}, word="runs away")


FAULTS = {
    "clean": Fault(),
    "clean-withheld": Fault(withhold=WITHHOLD),
    "spikes": Fault(spikes, word="spike"),
    "noise": Fault(louder, word="noise", is_of_sensor=False),
    "stuck": Fault(stuck, word="stuck"),
    "gain": Fault(gain),
    "drift": Fault(drift),
    "withheld": Fault(offset, word="withheld", withhold=WITHHOLD),
    "inflated": inflated(1.02),
    "runaway": inflated(1.05),
    "misplaced": Fault(settings=misplaced),
    "blob-radius": Fault(settings=lambda _: {"flow.blob_radius": 0.2}),
}
VORTICES_ONLY = ("inflated", "runaway", "misplaced", "blob-radius")
LONG_ONLY = ("spikes", "stuck", "drift")


class Trial(NamedTuple):
    """A run, the name of its faulty sensor if it has one, and its error over its spread."""

    result: "xr.Dataset"
    culprit: str | None
    overconfidence: float


def trial(experiment: Experiment, fault: Fault) -> Trial:
    """Simulate the readings, put the fault in, and run the filter."""
    true, assumed = set_up(experiment), set_up(experiment.with_settings(fault.settings(experiment)))
    clean, truth = zip(*true.source.steps(), strict=True)
    readings, noise = np.array([each.values for each in clean]), clean[0].noise
    rng = np.random.default_rng(true.run.seed)
    sensor = int(rng.choice(range(0, true.sensors, fault.withhold or 1)))
    if fault.spoil:
        fault.spoil(Record(readings, float(noise.std), sensor, rng))
    observations = [
        Observation(each.time, values, assumed.operator, noise)
        for each, values in zip(clean, readings, strict=True)
    ]
    parts = assumed.model, assumed.scheme, assumed.ensemble
    try:
        result = assimilate(*parts, observations, rng=true.run.seed, withhold=fault.withhold)
    except FilterError as error:
        result = error.result
    cycles = result.sizes["time"]
    errors = (result["mean"].values - np.array(truth)[:cycles])[2 * cycles // 3 :]
    ratio = np.sqrt(np.mean(errors**2)) / result["rms_spread"].values[2 * cycles // 3 :].mean()
    culprit = f"sensor {result['sensor'].values[sensor]} " if fault.spoil else None
    culprit = culprit if fault.is_of_sensor else None
    return Trial(result, culprit, float(ratio))


def is_named(found: Trial, fault: Fault) -> bool:
    """Does one finding have both the faulty sensor's name and the fault's word?"""
    words = (found.culprit or "").lower(), fault.word
    texts = [text.lower().replace(",", " ") for text in judge(found.result).findings]
    return any(all(word in text for word in words) for text in texts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=JSON")
    parser.add_argument("--verbose", action="store_true", help="print each run's findings")
    options = parser.parse_args()
    given = {key: json.loads(text) for key, text in (x.split("=", 1) for x in options.set)}
    warnings.simplefilter("ignore", EllidaWarning)
    print("| Problem | Fault | Flagged | Named | Error over 3 spreads | Of those, not flagged |")
    print("| --- " * 6 + "|")
    for problem in options.problems or PROBLEMS:
        source, settings = PROBLEMS[problem]
        for name in options.faults:
            if name in VORTICES_ONLY and "vortices" not in problem:
                continue
            if name in LONG_ONLY and problem in ("walk-1", "walk-5"):
                continue
            fault, counts = FAULTS[name], np.zeros(4, dtype=int)
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                base = Experiment(settings) if source is None else Experiment.load(source, settings)
                found = trial(base.with_settings(given | {"seed": seed}), fault)
                verdict = judge(found.result)
                flagged, off = verdict.level != "consistent", found.overconfidence > 3
                counts += [flagged, is_named(found, fault), off, off and not flagged]
                if options.verbose:
                    print(seed, found.culprit, f"{found.overconfidence:.2g}", *verdict.findings)
            named = counts[1] if fault.spoil or fault.word else "–"
            cells = problem, name, f"{counts[0]} of {options.seeds}", named, *counts[2:]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
