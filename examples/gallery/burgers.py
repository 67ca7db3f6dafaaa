"""Follow a PDE in time, from sensors that each feel the whole field."""

import numpy as np

from da_core import (
    FunctionModel,
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    assimilate,
    plots,
    simulate,
)
from da_plugins.lowrank import HybridEnKF

x, dx = np.linspace(0, 1, 64, endpoint=False, retstep=True)


def burgers(u, duration):
    """u_t + u u_x = 0.01 u_xx on a ring, in 10 explicit steps."""
    for _ in range(10):
        left, right = np.roll(u, 1), np.roll(u, -1)
        rate = (left**2 - right**2) / (4 * dx) + 0.01 * (left - 2 * u + right) / dx**2
        u = u + duration / 10 * rate
    return u


# Each of three sensors lies 0.15 above the ring, and feels it as a gravimeter feels a mass.
stations = np.array([0.1, 0.4, 0.75])
apart = np.sin(np.pi * (x - stations[:, None])) / np.pi
sensors = MatrixOperator(dx * 0.15 / (apart**2 + 0.15**2))

rng, waves = np.random.default_rng(0), np.arange(1, 7)[:, None]
shapes = np.vstack([np.sin(2 * np.pi * waves * x) / waves, np.cos(2 * np.pi * waves * x) / waves])
prior = GaussianPrior(np.full(64, 0.8), cov=0.25**2 * shapes.T @ shapes)
true_state = 0.8 + 0.25 * rng.standard_normal(12) @ shapes

model, times = FunctionModel(burgers, noise_std=0.02), 0.02 * np.arange(1, 61)
observations, truth = simulate(model, sensors, GaussianNoise(std=0.01), true_state, times)
result = assimilate(model, HybridEnKF(), prior, observations, truth=truth)
assert result["error"][-1] < 0.02

figure, axes = plots.subplots(1, 3, (10, 3), sharey=True)
for ax, row in zip(axes, (0, 9, 34), strict=True):
    now = result.isel(time=row)
    band = now["mean"] - 1.645 * now["spread"], now["mean"] + 1.645 * now["spread"]
    ax.fill_between(x, *band, color=plots.ESTIMATE, alpha=0.2, label="90% band")
    ax.plot(x, now["mean"], color=plots.ESTIMATE, label="estimate")
    ax.plot(x, now["truth"], color=plots.TRUTH, label="truth")
    ax.plot(stations, [0, 0, 0], "^", color=plots.READING, label="sensors")
    ax.set(xlabel="x", title=f"time {times[row]:g}")
axes[0].set_ylabel("u")
axes[-1].legend()
figure.savefig("burgers.png")
