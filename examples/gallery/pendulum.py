"""Track a pendulum from a camera, and learn its length on the way."""

import numpy as np

from da_core import (
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    Unknown,
    assimilate,
    plots,
    simulate,
)
from da_plugins.lowrank import HybridEnKF


def swing(state, duration, length=1.2):  # The default is our first guess.
    angle, rate = state
    rate -= 9.81 / length * np.sin(angle) * duration
    return [angle + rate * duration, rate]


camera, noise = FunctionOperator(lambda state: np.sin(state[0])), GaussianNoise(std=0.05)
real = FunctionModel(lambda state, duration: swing(state, duration, length=1.0))
observations, truth = simulate(real, camera, noise, [0.8, 0.0], 0.05 * np.arange(1, 121))

model = FunctionModel(swing, state_names=["angle", "rate"])
prior = GaussianPrior([0.7, 0.0], std=0.2)
unknowns = {"length": Unknown("model.length", std=0.2, bounds=(0, np.inf))}
result = assimilate(model, HybridEnKF(), prior, observations, truth=truth, unknowns=unknowns)
assert abs(result["length_mean"][-1] - 1.0) < 0.01

figure, (top, bottom) = plots.subplots(2, size=(7, 4.5), sharex=True)
plots.estimates(result, top, components=["angle"])
mean, half_width = result["length_mean"], 1.645 * result["length_spread"]
bottom.fill_between(result["time"], mean - half_width, mean + half_width, alpha=0.25)
bottom.plot(result["time"], mean)
bottom.axhline(1.0, color=plots.TRUTH, linestyle="--")
bottom.set(xlabel="time", ylabel="length")
figure.savefig("pendulum.png")
