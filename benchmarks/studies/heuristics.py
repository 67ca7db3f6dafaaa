"""The default hybrid with each of its rules taken out in turn, on a problem that needs the rule.

    python -m benchmarks.studies.heuristics [SEEDS [RULE ...]]

It prints each seed's error with the rule and without it. A run that stops has an infinite error.
"""

import sys
import warnings
from functools import cache
from unittest.mock import patch

import numpy as np

from benchmarks.studies import battery, flows
from benchmarks.studies.nonlinear import BlackBox, WithTangent, score
from da_core import Experiment, run
from da_plugins.lowrank import HybridEnKF, hybrid
from da_plugins.lowrank.carried import motion, probing
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.secants import Secants

WITH_ERRORS = Linearized.with_errors


class Overforced(flows.Lorenz):
    """A wrong model."""

    def rate(self, x):
        return super().rate(x) + 0.3


def chaotic(problem, members=20, model=BlackBox):
    return cache(lambda seed: score(problem, HybridEnKF(), members, seed, model)[0])


def linear(seed):
    return battery.score(battery.shift(64), HybridEnKF(), 10, seed)[0]


@cache
def viscous_patch(seed):
    with warnings.catch_warnings(action="ignore"):
        return float(run(Experiment.load("vortex.patch", {"seed": seed}))["pressure_error"])


def without_errors(self, mean, members, observation):
    expected = WITH_ERRORS(self, mean, members, observation)
    expected.deviations[: len(members)] = 0
    return expected


def no_stencil(before, after, asked, stride):
    return 0 * after, 0 * asked


def own_directions(variances, rows, members, turn):
    return [(rows * np.sqrt(variances / np.sum(rows**2, axis=0))).T]


KURAMOTO, LOST = chaotic(flows.Kuramoto(0.1)), chaotic(flows.Lorenz(1.0))
WRONG = chaotic(flows.Lorenz(0.1), model=lambda _: BlackBox(Overforced(0.1)))
SATURATED = chaotic(flows.TwoScales(0.1), model=WithTangent)
# The problem, and what to replace by what.
RULES = {
    "operator-error": (chaotic(flows.Lorenz63(0.2), 10), Linearized, "with_errors", without_errors),
    "tangent-error": (SATURATED, hybrid, "checked_by_members", lambda motion, *_: motion),
    "inflation": (chaotic(flows.Lorenz(0.1), 10), motion, "_CORRELATION", 0.0),
    "inflation-stop": (viscous_patch, hybrid, "_RUNAWAY", np.inf),
    "process-noise": (WRONG, hybrid, "adapted_noise", lambda *_: {}),
    "reopening": (LOST, hybrid, "variance_wanted", lambda *_: (0.0, None)),
    "fresh-directions": (LOST, hybrid, "fresh_directions", own_directions),
    "climate": (LOST, hybrid, "_SEARCH", 0),
    "blend": (viscous_patch, hybrid, "_CURVED", 2.0),
    "secants": (linear, Secants, "applied", lambda self, rows, interval: rows),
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
