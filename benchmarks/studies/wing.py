"""The wing's figures: on the measured runs, on the twin, and under the paper's filters.

Usage: python benchmarks/studies/wing.py measured|filters|drift|taps FOLDER, or twin
FOLDER holds the Glasgow runs as docs/wing.md describes them.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from da_core import Array, EllidaWarning, Experiment, FilterError, Reading, Recording, design, run
from da_plugins.vortex import Taps

Settings = dict[str, Any]

TUNED_ON = ("11012812", "11020082", "11020252")
OTHERS = ("11012652", "11013631", "11020152")
FOUR, TWO, SCORED = [3, 6, 9, 12], [6, 12], [4, 5, 7, 8, 10, 11, 13, 14]
TAPS = Taps(Experiment.load("vortex.wing").settings["taps"]["x"])
SEEDS = range(1, 6)  # The settings of IN_GUSTS were chosen on seed 0.

# Each reduced model has its own best sizes, from the same three runs as the whole model's.
ERROR_ALONE: Settings = {
    "wing.vortices": 0,
    "wing.error": {"use": "vortex.wing-error", "lasting_std": 0.7, "suction_std": 0.01}
    | {"eddy_std": 0.38, "shedding_std": 0.2, "tail_std": 1.4, "tap_std": 0.26},
}
VORTICES_ALONE: Settings = {
    "wing.error": None,
    "wing.gust_std": [0.1, 0.03],
    "model.position_noise": 0.1,
    "model.circulation_noise": 0.1,
    "observations.noise_std": 0.3,
}
# A twin whose truth has no error term and stronger gusts than a tunnel, and the settings for it.
GUSTY_TRUTH: Settings = {
    "true_wing.error": None,
    "true_wing.critical_suction": 0.3,
    "true_wing.stalled_suction": 1.0,
    "true_wing.stall_time": 2.0,
    "true_wing.gust_std": [0.08, 0.08],
    "true_wing.gust_memory": 4.0,
}
IN_GUSTS: Settings = {
    "wing.error": None,
    "wing.gust_std": [0.08, 0.08],
    "wing.gust_memory": 4.0,
    "wing.stalled_suction": 1.0,
    "wing.threshold_std": 0.3,
    "observations.noise_std": 0.15,
}


def only(used: list[int]) -> Settings:
    names = [station.name for n, station in enumerate(TAPS.stations) if n not in used]
    return {"observations.withhold": names}


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def attempt(settings: Settings) -> xr.Dataset | None:
    try:
        return run(Experiment.load("vortex.wing", settings))
    except FilterError:
        return None


def scores(result: xr.Dataset | None) -> list[float]:
    """The errors of the jump, the force, its forecast and the force held, and the coverage."""
    if result is None:
        return [np.inf] * 4 + [0.0]
    jump = rms((result["pressure_jump"].values - result["observed"].values)[:, SCORED])
    names = "rmse", "forecast_rmse", "forecast_held_rmse", "coverage"
    return [jump, *(float(result.get(f"normal_force_{name}", np.nan)) for name in names)]


def interpolated(jumps: Array, force: Array, used: list[int]) -> list[float]:
    x = TAPS.positions
    shape = np.sqrt((1 - x) / (x + 0.008))
    guess = np.array([np.interp(x, x[used], (row / shape)[used]) * shape for row in jumps])
    return [rms((guess - jumps)[:, SCORED]), rms(guess @ TAPS.widths - force)]


def line(label: str, values: Any) -> None:
    print(f"{label:<44}" + "".join(f"{value:10.3f}" for value in values), flush=True)


def by_group(label: str, rows: list[list[float]]) -> None:
    for group, part in (("tuned on", rows[:3]), ("others", rows[3:]), ("all", rows)):
        line(f"{label}: {group}", np.mean(part, axis=0))


def measured(folder: str) -> None:
    files = [{"observations.file": f"{Path(folder, name)}.csv"} for name in TUNED_ON + OTHERS]
    print(f"{'':44}      jump     force  forecast      held  coverage")
    for pairs, used in (("four", FOUR), ("two", TWO)):
        results = [run(Experiment.load("vortex.wing", file | only(used))) for file in files]
        for name, result in zip(TUNED_ON + OTHERS, results, strict=True):
            line(f"{pairs} pairs, {name}", scores(result))
        by_group(f"{pairs} pairs", [scores(result) for result in results])
        data = [(r["observed"].values, r["normal_force_measured"].values) for r in results]
        by_group(f"{pairs} pairs, interpolation", [interpolated(*each, used) for each in data])
        for label, settings in (("error term", ERROR_ALONE), ("vortices", VORTICES_ALONE)):
            rows = [scores(attempt(file | only(used) | settings)) for file in files]
            by_group(f"{pairs} pairs, {label} alone", rows)
    for ahead in (1.0, 0.0):
        settings = files[1] | only(FOUR) | {"recorders.loads.chords_ahead": ahead}
        line(f"rows a CPU second, {ahead:g} chords ahead", [rate(settings)])


def rate(settings: Settings) -> float:
    clock: list[float] = []
    experiment = Experiment.load("vortex.wing", settings)
    run(experiment, on_cycle=lambda _: clock.append(time.process_time()))
    return (len(clock) - 1) / (clock[-1] - clock[0])


def drift(folder: str) -> None:
    """Each sinusoid's one period, repeated sixty times and read by four pairs."""
    print(f"{'':44}   2 and 3    59, 60     ratio  coverage")
    for name in ("11012652", "11012812", "11013631"):
        period = pd.read_csv(Path(folder, f"{name}.csv"))
        length = len(period) * period["time"].diff().mean()
        table = pd.concat([period.assign(time=period["time"] + k * length) for k in range(60)])
        with tempfile.TemporaryDirectory() as scratch:
            table.to_csv(file := Path(scratch, "run.csv"), index=False)
            settings = {"observations.file": str(file), "recorders.loads.chords_ahead": 0}
            result = run(Experiment.load("vortex.wing", settings | only(FOUR)))
        misses = (result["normal_force"] - result["normal_force_measured"]).values.reshape(60, -1)
        inside = np.abs(misses) < 1.645 * result["normal_force_spread"].values.reshape(60, -1)
        early, late = rms(misses[1:3]), rms(misses[-2:])
        line(name, [early, late, late / early, inside[-2:].mean()])


def taps(folder: str) -> None:
    """The force's error on each measured run, from the four pairs that a design chooses."""
    names, sets = [station.name for station in TAPS.stations], {"the usual": FOUR}
    for target in ("normal_force", "state"):
        sets[target] = list(map(names.index, design("vortex.wing", 4, target=target).chosen))
    for label, used in sets.items():
        files = [{"observations.file": f"{Path(folder, name)}.csv"} for name in TUNED_ON + OTHERS]
        errors = [scores(attempt(file | only(used)))[1] for file in files]
        line(f"{label}: {[n + 1 for n in used]}", [*errors, np.mean(errors)])


def simulated(seed: int, truth: Settings) -> Settings:
    """One twin as a recording, with its true force, so that its truth is computed only once."""
    settings = truth | {"seed": seed, "recorders.loads.chords_ahead": 0}
    twin = run(Experiment.load("vortex.wing", settings))
    table = np.column_stack([twin["observed"], twin["normal_force_measured"]])
    rows = list(map(Reading, twin["time"].values, table))
    file = Recording(rows, [*twin["sensor"].values, "normal_force"])
    return {"seed": seed, "observations.file": file, "incidence.optional": True}


def twin() -> None:
    free = {"observations.withhold": 1}
    cases: dict[str, tuple[Settings, dict[str, Settings]]] = {
        "stall": ({}, {"as shipped": {}, "as shipped, free": free, "four pairs": only(FOUR)}),
        "gusts": (GUSTY_TRUTH, {"as shipped": {}, "vortices alone": IN_GUSTS}),
    }
    print(f"{'':44}     force  forecast      held  coverage consistent")
    for title, (truth, filters) in cases.items():
        twins = [simulated(seed, truth) for seed in SEEDS]
        for label, settings in filters.items():
            results = [attempt(each | settings) for each in twins]
            sound = [x is not None and x.attrs["verdict"] == "consistent" for x in results]
            line(f"{title}: {label}", [*np.mean([scores(x)[1:] for x in results], 0), sum(sound)])


def schemes() -> Iterator[tuple[str, Settings]]:
    for noise in ("sampled", "exact"):
        for width in (None, 0.25, 1.0):
            scheme = {"use": "enkf.stochastic", "noise_covariance": noise}
            tapered = {} if width is None else {"localization": width}
            yield f"sEnKF, {noise}, taper {width}", scheme | tapered
    yield "LREnKF", {"use": "lowrank.lrenkf", "energy": 0.99}


def filters(folder: str) -> None:
    """The force's median error and the worst, for 10, 20 and 50 members."""
    problems = {
        "twin, vortices alone": [simulated(seed, GUSTY_TRUTH) | IN_GUSTS for seed in SEEDS[:3]],
        "the other measured runs, four pairs": [
            {"observations.file": f"{Path(folder, name)}.csv"} | only(FOUR) for name in OTHERS
        ],
    }
    for title, cases in problems.items():
        print(title)
        for label, scheme in schemes():
            found = []
            for members in (10, 20, 50):
                settings = {"scheme": scheme, "members": members, "recorders.loads.chords_ahead": 0}
                errors = [scores(attempt(case | settings))[1] for case in cases]
                found += [np.median(errors), max(errors)]
            line(label, found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", EllidaWarning)
    studies: dict[str, Any] = {x.__name__: x for x in (measured, twin, filters, drift, taps)}
    studies[sys.argv[1]](*sys.argv[2:])
