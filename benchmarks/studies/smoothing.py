"""Print what smoothing does to the error and the spread, over whole runs.

Usage: python benchmarks/studies/smoothing.py vortices|new-truths|lorenz [SEEDS], or cost
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

from da_core import EllidaError, EllidaWarning, Experiment, run

SHORT = {"twin.stop": 25.0}
STUDIES: dict[str, tuple[str, dict[str, dict[str, Any]]]] = {
    "vortices": ("vortex.five-vortices", {"the paper's truth": {}}),
    "new-truths": ("vortex.five-vortices", {"a truth for each seed": {"twin.truth": "random"}}),
    "lorenz": (
        "lorenz.l96",
        {
            "lowrank.hybrid, 20": SHORT | {"members": 20, "scheme": "lowrank.hybrid"},
            "enkf.etkf, 24": SHORT,
            "enkf.stochastic, 60": SHORT
            | {"members": 60, "scheme": {"use": "enkf.stochastic", "inflation": 1.06}},
            "enkf.letkf, 10": SHORT
            | {"members": 10, "scheme": {"use": "enkf.letkf", "inflation": 1.03}},
        },
    ),
}


def measured(experiment: Experiment) -> list[float]:
    """The filter's error, the smoother's, their ratio, and the smoother's spread."""
    try:
        result = run(experiment.with_settings({"smooth": "all", "window": None}))
    except EllidaError:
        return [np.inf] * 4
    before, after = float(result["rmse"]), float(result["smoothed_rmse"])
    spread = np.sqrt((result["smoothed_spread"].values ** 2).mean(axis=1)).mean()
    return [before, after, after / before, spread]


def seconds(experiment: Experiment, lag: int | str | None) -> float:
    start = time.process_time()
    run(experiment.with_settings({"smooth": lag}))
    return time.process_time() - start


def cost() -> None:
    short = Experiment.load("vortex.five-vortices", {"twin.stop": 2.0})
    seconds(short.with_settings({"twin.stop": 0.01}), 2)  # It loads the kernels.
    plain = seconds(short, None)
    for lag in (10, 500, "all"):
        print(f"smooth = {lag}: {seconds(short, lag) / plain:.2f} times the plain run's CPU time")


def main(study: str, seeds: str = "8") -> None:
    warnings.simplefilter("ignore", EllidaWarning)
    if study == "cost":
        cost()
        return
    name, cases = STUDIES[study]
    print(f"{'medians over the seeds':28}filter  smoother  ratio   spread  worst ratio")
    for label, settings in cases.items():
        runs = (Experiment.load(name, settings | {"seed": seed}) for seed in range(int(seeds)))
        rows = np.array([measured(experiment) for experiment in runs])
        figures = "{:.4f}  {:.4f}    {:.2f}    {:.4f}".format(*np.median(rows, axis=0))
        print(f"{label:28}{figures}  {rows[:, 2].max():.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
