"""Keep both answers when the readings cannot tell them apart."""

import numpy as np

from da_core import FunctionOperator, GaussianNoise, StaticModel, assimilate, plots, simulate
from da_plugins.lowrank import Mixture

stations = np.array([-1.0, 0.0, 1.0])  # They lie on a line, so they cannot tell its sides apart.
ranges = FunctionOperator(lambda source: np.hypot(source[0] - stations, source[1]))
observations, _ = simulate(StaticModel(), ranges, GaussianNoise(std=0.1), [0.5, 1.2], range(4))

ensemble = np.random.default_rng(0).uniform(-2, 2, size=(200, 2))
last = assimilate(StaticModel(), Mixture(), ensemble, observations).isel(time=-1)
weights, means = last["branch_weight"].values[:2], last["branch_mean"].values[:2]
assert np.allclose(np.sort(means[:, 1]), [-1.2, 1.2], atol=0.1)

ax = plots.axes(size=(5, 4.5))
ax.plot(*ensemble.T, ".", color="0.8", label="prior")
ax.plot(stations, np.zeros(3), "s", color=plots.READING, label="stations")
ax.plot(*means.T, "o", color=plots.ESTIMATE, markersize=12, label="branches")
ax.plot(0.5, 1.2, "x", color=plots.TRUTH, label="truth")
for weight, mean in zip(weights, means, strict=True):
    ax.annotate(f"{weight:.0%}", mean, xytext=(10, -4), textcoords="offset points")
ax.set(xlabel="x", ylabel="y", aspect="equal")
ax.figure.legend(loc="outside upper center", ncols=4)
ax.figure.savefig("mirror.png")
