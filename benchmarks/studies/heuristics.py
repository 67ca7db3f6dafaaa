"""The default hybrid with each of its rules taken out in turn, on a problem that needs the rule.

    python -m benchmarks.studies.heuristics [SEEDS [RULE ...]]

It prints each seed's error with the rule and without it. A run that stops has an infinite error.
Three rules need the recording `viscous_patch`, in the folder that `ELLIDA_DATA` names.
"""

import os
import sys
import warnings
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.studies import battery, flows
from benchmarks.studies.nonlinear import BlackBox, WithTangent, score
from da_core import (
    Experiment,
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    StaticModel,
    assimilate,
    run,
)
from da_plugins.lowrank import HybridEnKF, hybrid
from da_plugins.lowrank.carried import motion, probing
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.secants import Secants

WITH_ERRORS = Linearized.with_errors


def chaotic(problem, members=20, model=BlackBox):
    return cache(lambda seed: score(problem, HybridEnKF(), members, seed, model)[0])


def shuffling(seed):
    """A linear model in which no components are neighbours. The error is over the least."""
    order = np.random.default_rng(0).permutation(64)
    problem = battery.shift(64)
    problem.step = problem.step[order][:, order]
    return battery.score(problem, HybridEnKF(), 10, seed)[0]


def wandering(seed):
    """A state that the model takes to be constant."""
    rng, sensors, noise = np.random.default_rng(seed), MatrixOperator(np.eye(4)), GaussianNoise(0.1)
    truth = rng.normal(0, 0.02, (500, 4)).cumsum(axis=0)
    rows = [Observation(t, rng.normal(x, 0.1), sensors, noise) for t, x in enumerate(truth, 1)]
    with warnings.catch_warnings(action="ignore"):
        result = assimilate(StaticModel(), HybridEnKF(), GaussianPrior(truth[0], std=1.0), rows)
    return np.sqrt(np.mean((result["mean"].values - truth)[250:] ** 2))


@cache
def viscous_patch(seed):
    folder = Path(os.environ["ELLIDA_DATA"], "viscous_patch")
    settings = {
        "observations.file": str(folder / "pressure.csv"),
        "recorders.wall.reference": str(folder / "clean_pressure.csv"),
        "members": 10,
        "seed": seed,
    }
    with warnings.catch_warnings(action="ignore"):
        return float(run(Experiment.load("vortex.patch", settings))["pressure_error"])


def without_errors(self, mean, members, observation):
    expected = WITH_ERRORS(self, mean, members, observation)
    expected.deviations[: len(members)] = 0
    return expected


def no_stencil(before, after, asked, stride):
    return 0 * after, 0 * asked


def own_directions(variances, rows, members, turn):
    return [(rows * np.sqrt(variances / np.sum(rows**2, axis=0))).T]


KURAMOTO, LOST = chaotic(flows.Kuramoto(0.1)), chaotic(flows.Lorenz(1.0))
RING = chaotic(flows.Lorenz84(0.12))
SATURATED = chaotic(flows.TwoScales(0.1), model=WithTangent)
# The problem, and what to replace by what.
RULES = {
    "operator-error": (viscous_patch, Linearized, "with_errors", without_errors),
    "tangent-error": (SATURATED, hybrid, "checked_by_members", lambda motion, *_: motion),
    "inflation": (chaotic(flows.Kuramoto(0.1), model=WithTangent), motion, "_CORRELATION", 0.0),
    "inflation-stop": (viscous_patch, hybrid, "_RUNAWAY", np.inf),
    "process-noise": (wandering, hybrid, "adapted_noise", lambda *_: {}),
    "reopening": (LOST, hybrid, "variance_wanted", lambda *_: (0.0, None)),
    "fresh-directions": (RING, hybrid, "fresh_directions", own_directions),
    "climate": (LOST, hybrid, "_SEARCH", 0),
    "blend": (viscous_patch, hybrid, "_CURVED", 2.0),
    "secants": (shuffling, Secants, "applied", lambda self, rows, interval: rows),
    "stencil": (KURAMOTO, probing, "by_stencil", no_stencil),
    "raised-guess": (KURAMOTO, probing, "_LASTING", 0),
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 3)
    for name in sys.argv[2:] or RULES:
        error, *change = RULES[name]
        kept = [error(seed) for seed in seeds]
        with patch.object(*change):
            dropped = [getattr(error, "__wrapped__", error)(seed) for seed in seeds]
        cells = (" ".join(f"{value:7.3g}" for value in each) for each in (kept, dropped))
        print(f"{name:18} with {next(cells)}   without {next(cells)}", flush=True)
