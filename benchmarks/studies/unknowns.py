"""How well unknown parameters and noise levels are found, and what spikes cost.

Usage: python benchmarks/studies/unknowns.py [rig] [levels] [spikes] [intervals] [--seeds N]
"""

import argparse
import json
import time
import warnings
from typing import Any

import numpy as np

from da_core import Experiment, Reading, Recording, judge, run

VORTICES = Experiment.load("vortex.five-vortices")
LINEAR = Experiment(
    {
        "members": 20,
        "model": {"use": "core.linear-model", "matrix": [[0.9, 0.1], [0, 0.8]], "noise_std": 0.2},
        "operator": {"use": "core.matrix-operator", "matrix": [[1, 0], [0, 1], [1, 1]]},
        "prior": {"use": "core.gaussian-prior", "mean": [0.0, 0.0], "std": 1.0},
        "scheme": "lowrank.hybrid",
        "observations": {"noise_std": 0.1},
        "twin": {"interval": 1.0, "stop": 100.0},
    }
)
SPEED = {"key": "flow.freestream[0]", "std": 0.1, "bounds": [0, np.inf]}


def replayed(twin: Any, errors: Any, settings: dict[str, Any]) -> tuple[Any, float, float]:
    """A run on a twin's readings plus `errors`, its error in the window, and its CPU seconds."""
    values = twin["observed"].values + errors
    rows = list(map(Reading, twin["time"].values.tolist(), values))
    settings = {"seed": twin.attrs["seed"], "observations.file": Recording(rows), **settings}
    start = time.process_time()
    result = run(VORTICES.with_settings(settings))
    seconds = time.process_time() - start
    error = np.sqrt(((result["mean"] - twin["truth"]) ** 2).mean("state"))
    return result, float(error.sel(time=slice(8, 12)).mean()), seconds


def rig(twins: list[Any]) -> None:
    """Five vortices, with offsets on all taps and a freestream 5% off."""
    unknowns = {"speed": SPEED, "offsets": {"key": "observations.offset", "std": 0.03}}
    rows = []
    for seed, twin in enumerate(twins):
        offsets = 0.03 * np.random.default_rng(seed).choice([-1, 1], 37)
        wrong = {"flow.freestream": [1 + 0.05 * (-1) ** seed, 0]}
        ignored, plain = replayed(twin, offsets, wrong)[1], replayed(twin, 0.0, {})[2]
        result, error, seconds = replayed(twin, offsets, wrong | {"unknowns": unknowns})
        rows.append((ignored, error, abs(float(result["speed_mean"][-1]) - 1), seconds / plain))
    for name, row in (("median", np.median(rows, axis=0)), ("worst", np.max(rows, axis=0))):
        text = "error {:.3f} ignored, {:.4f} declared; freestream off by {:.2%}; {:.1f} × the time"
        print(f"rig, {name}:", text.format(*row))


def common(twins: list[Any]) -> None:
    """One offset on all taps, which looks much like another freestream."""
    unknowns = {"speed": SPEED, "offsets": {"key": "observations.offset", "std": 0.03}}
    for seed, twin in enumerate(twins):
        wrong = {"flow.freestream": [1 + 0.05 * (-1) ** seed, 0], "unknowns": unknowns}
        result = replayed(twin, 0.03, wrong)[0]
        off = abs(float((result["speed_mean"][-1] - 1) / result["speed_spread"][-1]))
        print(f"common offset: freestream {off:.1f} spreads off, {judge(result).level}", flush=True)


def spikes(twins: list[Any]) -> None:
    """Five vortices, with 100 σ added to 0.5% of the readings."""
    rows = []
    for seed, twin in enumerate(twins):
        shape, rng = twin["observed"].shape, np.random.default_rng(seed)
        errors = rng.choice([-1.0, 0.0, 1.0], shape, p=[0.0025, 0.995, 0.0025])
        heavy = replayed(twin, errors, {"observations.heavy_tails": True})[1]
        rows.append((float(twin["rmse"]), replayed(twin, errors, {})[1], heavy))
    text = "median error {:.4f} clean, {:.3f} with spikes, {:.4f} with heavy tails"
    print("spikes:", text.format(*np.median(rows, axis=0)))


def levels(seeds: int) -> None:
    """A sensor noise that is stated 10 times too small or too large."""
    cases = {
        "five vortices": (VORTICES.with_settings({"twin.stop": 0.5, "window": None}), 0.01),
        "Lorenz 96": (Experiment.load("lorenz.l96", {"twin.stop": 15, "window": None}), 1.0),
        "linear": (LINEAR.with_settings({"twin.stop": 1000}), 0.1),
    }
    for name, (experiment, truth) in cases.items():
        noise = {"unknowns.noise": {"key": "observations.noise_std", "truth": truth}}
        found = [
            run(experiment.with_settings(noise | {"seed": seed, "observations.noise_std": stated}))
            for seed in range(seeds)
            for stated in (truth / 10, truth * 10)
        ]
        shares = [float(result["noise_mean"][-1]) / truth for result in found]
        print(f"levels, {name}: {min(shares):.3f} to {max(shares):.3f} of the truth")


def intervals() -> None:
    """How many of 100 final 90% intervals hold a truth that is drawn from the prior."""
    lorenz = Experiment.load("lorenz.l63", {"twin.stop": 10, "window": None})
    cases = {
        "linear, decay": (LINEAR, {"key": "model.matrix[0][0]", "std": 0.05, "bounds": [0, 1]}),
        "Lorenz 63, rho": (lorenz, {"key": "model.rho", "std": 2.0}),
    }
    for name, (experiment, unknown) in cases.items():
        inside = 0
        for seed in range(100):
            settings = {"seed": seed, "unknowns.u": unknown | {"truth": "random"}}
            last = run(experiment.with_settings(settings)).isel(time=-1)
            truth = json.loads(last.attrs["unknowns"])["u"]["truth"]
            inside += bool(abs(last["u_mean"] - truth) <= 1.645 * last["u_spread"])
        print(f"intervals, {name}: {inside} of 100")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everything = ["rig", "common", "levels", "spikes", "intervals"]
    parser.add_argument("studies", nargs="*", default=everything)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if on_twins := [each for each in (rig, common, spikes) if each.__name__ in arguments.studies]:
        twins = [run(VORTICES.with_settings({"seed": seed})) for seed in range(arguments.seeds)]
        for study in on_twins:
            study(twins)
    if "levels" in arguments.studies:
        levels(arguments.seeds)
    if "intervals" in arguments.studies:
        intervals()


if __name__ == "__main__":
    main()
