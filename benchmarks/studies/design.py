"""The taps that `design` chooses on five vortices, against evenly spaced and random ones.

python -m benchmarks.studies.design [--choose 8] [--seeds 10] [--random 20] [--full] [--speed]

Every set of taps is run on the same new truths. Its error is the median over them. Unless --full is
given, the runs take a twentieth of the steps and readings, with the same information in each unit
of time. The design is always that of the shipped experiment.
"""

import argparse
import math
import os
import subprocess
import sys
import warnings

import numpy as np

from da_core import EllidaWarning, Experiment, FilterError, design, run
from da_core.experiments.setup import set_up

THINNED = {
    "twin.interval": 0.02,
    "model.step": 0.02,
    "model.noise_std": 1e-4 * math.sqrt(20),
    "observations.noise_std": 0.01 / math.sqrt(20),
}


def errors(experiment: Experiment, names: list[str], used: list[str], seeds: range) -> list[float]:
    """The error on each truth with only these taps. A failed run's is infinite."""
    withheld, found = [name for name in names if name not in used], []
    for seed in seeds:
        settings = {"seed": seed, "observations.withhold": withheld or None}
        try:
            found.append(float(run(experiment.with_settings(settings))["rmse"]))
        except FilterError:
            found.append(math.inf)
    return found


def speed() -> None:
    """The CPU time of the command that chooses half of Lorenz 96's sites, over that of one run."""

    def seconds(*words: str) -> float:
        before = os.times()
        subprocess.run([sys.executable, "-m", "da_core", *words], check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    once = min(seconds("run", "lorenz.l96") for _ in range(2))  # The first may compile.
    choosing = seconds("design", "lorenz.l96", "--choose", "20")
    print(f"The design takes {choosing:.1f} s, which is {choosing / once:.1f} times one run.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--choose", type=int, default=8)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--random", type=int, default=20, help="random sets of taps")
    parser.add_argument("--full", action="store_true", help="run all 12,000 cycles")
    parser.add_argument("--speed", action="store_true", help="time a large design instead")
    options = parser.parse_args()
    if options.speed:
        return speed()
    warnings.simplefilter("ignore", EllidaWarning)
    experiment = Experiment.load("vortex.five-vortices", {"twin.truth": "random"})
    names, count = list(set_up(experiment).operator.sensor_names or ()), options.choose
    even = np.linspace(0, len(names) - 1, count).round().astype(int)
    rng = np.random.default_rng(0)
    sets = {"all": names, "design": design(experiment, count).chosen}
    sets["even"] = [names[tap] for tap in even]
    for index in range(options.random):
        sets[f"random {index + 1}"] = sorted(rng.choice(names, count, replace=False).tolist())

    experiment = experiment.with_settings({} if options.full else THINNED)
    seeds, medians = range(options.first_seed, options.first_seed + options.seeds), {}
    print("| Taps | Which | Median error | Worst |\n| --- | --- | --- | --- |")
    for label, used in sets.items():
        found = errors(experiment, names, used, seeds)
        medians[label], which = np.median(found), " ".join(used) * (label != "all")
        print(f"| {label} | {which} | {medians[label]:.3g} | {max(found):.3g} |", flush=True)
    beaten = sum(x > medians["design"] for label, x in medians.items() if "random" in label)
    print(f"The design beats {beaten} of {options.random} random sets.")
    return None


if __name__ == "__main__":
    main()
