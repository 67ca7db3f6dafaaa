"""One step in time."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import BUFFERS, General, load, place
from da_plugins.vortex.kernels.induction import induce
from da_plugins.vortex.kernels.lanes import SLOT, WIDTH, buffer, gather, pair, scatter

# Runge-Kutta methods in which a stage uses only the one before it. Each row is a stage: its
# weight in the step, and how far along its velocity the next stage is taken.
STAGES = {
    "euler": np.array([[1.0, 0.0]]),
    "rk4": np.array([[1 / 6, 0.5], [1 / 3, 0.5], [1 / 3, 1.0], [1 / 6, 0.0]]),
}


@kernel()
def advance(
    ensemble: Array,
    out: Array,
    constants: Array,
    general: General,
    stages: Array,
    step: float,
    position_std: float,
    strength_std: float,
) -> None:
    """Replace `out`, which holds standard normal draws, with the ensemble one step later."""
    size = ensemble.shape[1] // 3
    scratch = np.empty(((BUFFERS + 2) * size + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        origin, moved = buffer(scratch, BUFFERS * size), buffer(scratch, (BUFFERS + 1) * size)
        for k in range(size):
            origin[k], moved[k] = block.z[k], pair(0.0, 0.0)
        for stage in range(len(stages)):
            induce(block, general)
            for k in range(size):
                moved[k] += step * stages[stage, 0] * block.w[k]
                place(block, k, origin[k] + step * stages[stage, 1] * block.w[k], general)
        for k in range(size):
            z = origin[k] + moved[k]
            x, y, amount = 3 * k, 3 * k + 1, 3 * k + 2
            scatter(out, first, x, z.real + position_std * gather(out, first, x))
            scatter(out, first, y, z.imag + position_std * gather(out, first, y))
            noise = strength_std * gather(out, first, amount)
            scatter(out, first, amount, gather(ensemble, first, amount) + noise)
