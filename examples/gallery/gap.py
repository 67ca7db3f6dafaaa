"""Bridge a gap in the readings with a smoother."""

import numpy as np

from da_core import (
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    RandomWalk,
    assimilate,
    plots,
)
from da_plugins.lowrank import HybridEnKF

rng = np.random.default_rng(3)
level = rng.normal(0, 0.1, size=(150, 1)).cumsum(axis=0)
readings = level + rng.normal(0, 0.1, level.shape)
readings[60:100] = np.nan  # The logger was off.

gauge, noise = MatrixOperator([[1.0]]), GaussianNoise(std=0.1)
observations = [Observation(t + 1, row, gauge, noise) for t, row in enumerate(readings)]
prior = GaussianPrior([0.0], std=0.3)
result = assimilate(RandomWalk(0.1), HybridEnKF(), prior, observations, truth=level, smooth="all")
assert result["smoothed_rmse"] < result["rmse"]

plots.smoothed(result, plots.axes()).figure.savefig("gap.png")
