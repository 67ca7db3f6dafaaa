"""The LREnKF with Jacobians at members that are chosen by clustering, against random ones.

python -m benchmarks.studies.clustering [--jacobians 3] [--seeds 20]

Le Provost et al. (2022) propose both. The runs are the design study's, on five vortices.
"""

import argparse
import math
import warnings
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

from benchmarks.studies.design import THINNED
from da_core import EllidaWarning, Ensemble, Experiment, FilterError, run
from da_plugins.lowrank import lrenkf


def clustered(ensemble: Ensemble, count: int, rng: Generator) -> Ensemble:
    """The member nearest to each centre of k-means, in units of each component's spread."""
    points = (ensemble - ensemble.mean(axis=0)) / ensemble.std(axis=0)
    centres = points[np.argsort(rng.standard_normal(len(points)))[:count]]
    for _ in range(4):
        nearest = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        shares = nearest == np.arange(count)[:, None]
        centres = shares @ points / shares.sum(axis=1, keepdims=True).clip(1)
    return np.asarray(ensemble[((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=0)])


def error(seed: int, jacobians: int | None) -> float:
    scheme = {"use": "lowrank.lrenkf"} | ({"jacobian_members": jacobians} if jacobians else {})
    settings = THINNED | {"twin.truth": "random", "scheme": scheme, "seed": seed}
    try:
        return float(run(Experiment.load("vortex.five-vortices", settings))["rmse"])
    except FilterError:
        return math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jacobians", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", EllidaWarning)
    seeds = range(options.seeds)
    every = np.array([error(seed, None) for seed in seeds])
    random = np.array([error(seed, options.jacobians) for seed in seeds])
    with patch.object(lrenkf, "_some", clustered):
        chosen = np.array([error(seed, options.jacobians) for seed in seeds])
    for name, errors in {"all": every, "random": random, "clustered": chosen}.items():
        print(f"{name}: median error {np.median(errors):.3g}")
    print(f"Clustering beats the random choice on {(chosen < random).sum()} of {len(seeds)} seeds.")


if __name__ == "__main__":
    main()
