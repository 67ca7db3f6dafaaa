"""The vortex problems that are timed."""

import attrs
import numpy as np

from da_core import AnalysisScheme, Array, GaussianNoise, Observation, assimilate, simulate
from da_plugins.vortex import Flow, PatchPrior, Pressure, RingPrior, VortexModel


@attrs.frozen(eq=False)
class Case:
    """A twin experiment whose readings are made beforehand, so that they are not timed."""

    model: VortexModel
    ensemble: Array
    observations: list[Observation]

    def run(self, scheme: AnalysisScheme) -> None:
        """Every cycle, with the default recording and the result at the end."""
        assimilate(self.model, scheme, self.ensemble, self.observations)


def five_vortices(members: int, cycles: int, sensors: int = 37) -> Case:
    """The paper's second example."""
    flow = Flow(5, boundary="wall", blob_radius=0.1, freestream=(1, 0))
    draws = RingPrior().sample(members + 1, np.random.default_rng(0))
    return _twin(flow, 1e-3, draws, np.linspace(-2, 16, sensors), 0.01, cycles)


def patch(members: int, cycles: int) -> Case:
    """The paper's third example, with a reading at every step."""
    flow = Flow(49, boundary="wall", blob_radius=0.05)
    draws = PatchPrior(flow).sample(members + 1, np.random.default_rng(0))
    return _twin(flow, 5e-3, draws, np.linspace(-1.5, 10, 24), 0.2, cycles)


def cloud(vortices: int, members: int, cycles: int) -> Case:
    """Any number of blobs, scattered over a square above the patch's sensors."""
    rng, flow = np.random.default_rng(0), Flow(vortices, boundary="wall", blob_radius=0.05)
    positions, share = rng.uniform((-0.5, 0.2), (0.5, 1.2), (vortices, 2)), 6 / vortices
    draws = RingPrior(positions, 0.01, 0.003, share, 0.1 * share).sample(members + 1, rng)
    return _twin(flow, 5e-3, draws, np.linspace(-1.5, 10, 24), 0.2, cycles)


def _twin(flow: Flow, step: float, draws: Array, x: Array, noise_std: float, cycles: int) -> Case:
    model = VortexModel(flow, step, noise_std=1e-4, positive_circulation=True)
    pressure, noise = Pressure(flow, np.column_stack([x, 0 * x])), GaussianNoise(std=noise_std)
    observations, _ = simulate(model, pressure, noise, draws[0], step * np.arange(1, cycles + 1))
    return Case(model, draws[1:], list(observations))
