"""Discount the spikes of a faulty sensor, with no threshold to choose."""

import numpy as np

from da_core import (
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    RandomWalk,
    StudentNoise,
    assimilate,
    plots,
)
from da_plugins.lowrank import HybridEnKF

rng = np.random.default_rng(0)
level = rng.normal(0, 0.05, size=(150, 1)).cumsum(axis=0)
readings = level + rng.normal(0, 0.1, size=(150, 3))
readings[20::25, 0] += 4.0

gauges, prior = MatrixOperator(np.ones((3, 1))), GaussianPrior([0.0], std=0.3)
figure, panels = plots.subplots(2, size=(7, 4.5), sharex=True, sharey=True)
errors = []
for noise, ax in zip([GaussianNoise(std=0.1), StudentNoise(std=0.1)], panels, strict=True):
    observations = [Observation(t + 1, row, gauges, noise) for t, row in enumerate(readings)]
    result = assimilate(RandomWalk(0.05), HybridEnKF(), prior, observations, truth=level)
    errors.append(float(result["rmse"]))
    plots.estimates(result, ax).set_ylabel(type(noise).__name__)

assert errors[1] < 0.7 * errors[0]
figure.savefig("spikes.png")
