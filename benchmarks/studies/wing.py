"""The wing's figures: on the measured runs, on the twin, and under the paper's filters.

Usage: python benchmarks/studies/wing.py measured|filters FOLDER, or twin
FOLDER holds the Glasgow runs as docs/wing.md describes them.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from da_core import Array, EllidaWarning, Experiment, FilterError, Reading, Recording, run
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
# For the twin, whose truth has no error term and stronger gusts than a tunnel.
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


def simulated(seed: int) -> Settings:
    """One twin as a recording, with its true force, so that its truth is computed only once."""
    twin = run(Experiment.load("vortex.wing", {"seed": seed, "recorders.loads.chords_ahead": 0}))
    table = np.column_stack([twin["observed"], twin["normal_force_measured"]])
    rows = list(map(Reading, twin["time"].values, table))
    file = Recording(rows, [*twin["sensor"].values, "normal_force"])
    return {"seed": seed, "observations.file": file, "incidence.optional": True}


def twin() -> None:
    free = {"observations.withhold": 1}
    cases = {
        "as shipped": {},
        "as shipped, free": free,
        "as shipped, four pairs": only(FOUR),
        "error term alone, four pairs": ERROR_ALONE | only(FOUR),
        "vortices alone": IN_GUSTS,
        "vortices alone, free": IN_GUSTS | free,
    }
    twins = [simulated(seed) for seed in SEEDS]
    print(f"{'':44}     force  forecast      held  coverage    lowest   highest")
    for label, settings in cases.items():
        rows = np.array([scores(attempt(each | settings))[1:] for each in twins])
        line(label, [*rows.mean(axis=0), rows[:, 0].min(), rows[:, 0].max()])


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
        "twin, vortices alone": [simulated(seed) | IN_GUSTS for seed in SEEDS[:3]],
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
    studies: dict[str, Any] = {"measured": measured, "twin": twin, "filters": filters}
    studies[sys.argv[1]](*sys.argv[2:])
