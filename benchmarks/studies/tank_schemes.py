"""The schemes compared on the measured tank, in accuracy and in PDE solves.

python -m benchmarks.studies.tank_schemes data/ktc2023 [--search] [--only NAME]

With --search, each scheme's candidate settings are scored on a small part of the data. The first
candidate of each is the one that won, and is the one that the comparison uses. Solves are
factorizations of the finite-element matrix.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.studies.tank_targets import measured
from da_core import EllidaWarning, Experiment, FilterError, read_arrays, run
from da_plugins.elliptic import challenge_score
from da_plugins.elliptic.fem.system import System

Settings = dict[str, Any]

SENKF = {"use": "enkf.stochastic"}
ESMDA = {"use": "enkf.esmda", "iterations": 4, "growth": 2.0}
LRENKF = {"use": "lowrank.lrenkf", "noise_threshold": 1.0, "jacobian_members": 1}
LRENKF |= {"whitening": "@prior"}
HYBRID = {"use": "lowrank.hybrid", "weight": 1.0, "background": "@prior", "iterations": 4}


def candidates(scheme: Settings, members: int, *pairs: tuple[float, float]) -> list[Settings]:
    """Settings for each pair of the prior's and the noise's standard deviations."""
    return [
        {"scheme": scheme, "members": members, "prior.std": std, "observations.noise_std": noise}
        for std, noise in pairs
    ]


def tank_candidates() -> dict[str, list[Settings]]:
    low, high = 0.004, 0.016
    middle = (0.5, low), (0.5, high)
    narrow, wide = ((0.1, low), (0.1, high)), ((1.5, low), (1.5, high))
    rivals = {
        "sEnKF": candidates(SENKF, 200, (0.25, low), (0.25, high), *narrow, *middle),
        "LREnKF": candidates(LRENKF, 200, *middle, *narrow, *wide),
        "ES-MDA": candidates(ESMDA, 200, *wide, *middle, (3.0, low)),
        "hybrid": candidates(HYBRID, 6, (6.0, low), (3.0, low), (3.0, high), *wide, *middle),
    }
    smooth = {name: [x | {"prior.order": 2} for x in each] for name, each in rivals.items()}
    return smooth | {"level set": [{}]}


def tank(folder: Path, settings: Settings, search: bool) -> tuple[float, int]:
    """The mean score, and the number of targets. A failed run scores as all water."""
    targets = measured(folder, (1, 4, 7))
    scores = []
    for target in targets[::5] if search else targets:
        try:
            result = run(Experiment.load("elliptic.tank", target.settings() | settings))
            scores.append(float(result["score"]))
        except FilterError:
            truth = read_arrays(target.truth)["truth"]
            scores.append(challenge_score(truth, 0 * truth))
    return float(np.mean(scores)), len(scores)


@contextmanager
def counted_solves() -> Iterator[Callable[[], int]]:
    """Counts factorizations. Each serves all loads, for both the readings and the Jacobian."""
    factorize, calls = System.factorize, itertools.count()

    def counting(system: System, coefficients: Any) -> Any:
        next(calls)
        return factorize(system, coefficients)

    with mock.patch.object(System, "factorize", counting):
        yield lambda: next(calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--search", action="store_true")
    parser.add_argument("--only", action="append", help="a scheme's name")
    options = parser.parse_args()
    warnings.simplefilter("ignore", EllidaWarning)
    schemes = tank_candidates()
    print("| Scheme | Result | Solves an update | CPU seconds an update | Settings |")
    print("| --- " * 5 + "|")
    for name in options.only or schemes:
        for settings in schemes[name] if options.search else schemes[name][:1]:
            start = time.process_time()
            with counted_solves() as solves:
                figure, updates = tank(options.folder, settings, options.search)
            cost = f"{solves() / updates:.0f} | {(time.process_time() - start) / updates:.1f}"
            shown = ", ".join(f"{k} = {v}" for k, v in settings.items() if k != "scheme")
            print(f"| {name} | {figure:.3f} | {cost} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
