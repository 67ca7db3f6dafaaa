"""Follow two vortices past a cylinder, from the pressure on its surface."""

import numpy as np

from da_core import GaussianNoise, assimilate, simulate
from da_plugins.lowrank import HybridEnKF
from da_plugins.vortex import Flow, Pressure, RingPrior, VortexModel, figures

flow = Flow(vortices=2, boundary="cylinder", blob_radius=0.05, freestream=(1.0, 0.0))
model = VortexModel(flow, step=0.02, noise_std=1e-4, integrator="rk4")
angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
pressure = Pressure(flow, np.column_stack([np.cos(angles), np.sin(angles)]))

prior = RingPrior(positions=[(-3, 0.5), (-3, -0.8)], circulation=1.0)
true_state = prior.sample(1, np.random.default_rng(0))[0]
times = 0.05 * np.arange(1, 121)
observations, truth = simulate(model, pressure, GaussianNoise(std=0.02), true_state, times)

result = assimilate(model, HybridEnKF(), prior, observations, truth=truth)
assert result["error"][-1] < 0.05
figures.tracks(result).figure.savefig("cylinder.png")
