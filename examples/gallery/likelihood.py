"""Choose the process noise by the likelihood of the readings, with no truth."""

import numpy as np

from da_core import (
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    RandomWalk,
    assimilate,
    plots,
    simulate,
)
from da_plugins.lowrank import HybridEnKF

gauge, noise = MatrixOperator([[1.0]]), GaussianNoise(std=0.1)
observations = list(simulate(RandomWalk(0.1), gauge, noise, [0.0], range(1, 201))[0])
prior = GaussianPrior([0.0], std=1.0)

scales = [0.05, 0.07, 0.1, 0.14, 0.2, 0.28]
totals = []
for scale in scales:
    result = assimilate(RandomWalk(scale), HybridEnKF(), prior, observations)
    totals.append(float(result["total_log_likelihood"]))
assert scales[np.argmax(totals)] == 0.1

ax = plots.axes()
ax.plot(scales, totals, "o-")
ax.set(xlabel="the process noise that the filter assumes", ylabel="log-likelihood")
ax.figure.savefig("likelihood.png")
