"""Mici's No-U-Turn sampler on the membrane, in the peers' environment.

It reads its start from standard input. Then it writes each state that it wants, and reads the
energy and its gradient there. At the end it writes a state of NaN, and its draws.
"""

import sys

import mici
import numpy as np

SIZE, WARM_UP, DRAWS = 64, 250, 200


def read(count):
    return np.frombuffer(sys.stdin.buffer.read(8 * count)).copy()


def gradient_and_energy(state):
    if not np.abs(state).max() < 100:
        return np.zeros(SIZE), np.inf
    sys.stdout.buffer.write(state.tobytes())
    sys.stdout.buffer.flush()
    answer = read(1 + SIZE)
    return answer[1:], answer[0]


if __name__ == "__main__":
    system = mici.systems.EuclideanMetricSystem(
        lambda state: gradient_and_energy(state)[1], grad_neg_log_dens=gradient_and_energy
    )
    integrator = mici.integrators.LeapfrogIntegrator(system)
    sampler = mici.samplers.DynamicMultinomialHMC(system, integrator, np.random.default_rng(0))
    metric = mici.adapters.OnlineCovarianceMetricAdapter()
    adapters = [mici.adapters.DualAveragingStepSizeAdapter(), metric]
    outputs = sampler.sample_chains(
        WARM_UP, DRAWS, [read(SIZE)], adapters=adapters, display_progress=False
    )
    sys.stdout.buffer.write(np.full(SIZE, np.nan).tobytes())
    np.save(sys.stdout.buffer, np.array(outputs.traces["pos"]))
