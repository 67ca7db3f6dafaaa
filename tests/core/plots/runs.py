"""Small runs of a linear Gaussian problem, whose faults are known because they are put in."""

from types import SimpleNamespace

import numpy as np
import xarray as xr

from da_core import GaussianNoise, MatrixOperator, Observation, RandomWalk, assimilate
from da_plugins.enkf import StochasticEnKF

MATRIX = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [2, 1.0]])
AWKWARD = ["$\\frac$", "<script>document.title='ran'</script>", "=1+1", "_hidden", "温度" * 40]


def drifting(cycles=200, noise=0.5, drift=0.1, edit=None, twin=False, **options):
    """A state that drifts by 0.1 a step, read with noise 0.5. The filter is told the arguments."""
    rng = np.random.default_rng(5)
    truth = rng.normal(size=2) + 0.1 * rng.normal(size=(cycles, 2)).cumsum(axis=0)
    readings = truth @ MATRIX.T + 0.5 * rng.normal(size=(cycles, len(MATRIX)))
    if edit is not None:
        edit(readings)
    operator, errors = MatrixOperator(MATRIX), GaussianNoise(std=noise)
    observations = [Observation(t + 1.0, y, operator, errors) for t, y in enumerate(readings)]
    ensemble = rng.normal(size=(40, 2))
    truth = truth if twin else None
    model = RandomWalk(drift)
    return assimilate(model, StochasticEnKF(), ensemble, observations, truth=truth, **options)


def gaps_and_a_spike(readings):
    readings[20:30, 1] = np.nan
    readings[50, 3] = 1e6


def noise_result(cycles, components, sensors):
    """A result of any size, without the cost of a run."""
    rng = np.random.default_rng(0)
    variables = {
        name: (("time", dimension), rng.random((cycles, size)))
        for dimension, size, names in [
            ("state", components, ("mean", "spread", "truth")),
            ("sensor", sensors, ("observed", "predicted", "innovation")),
        ]
        for name in names
    }
    for name in ("rms_spread", "error", "innovation_ratio", "rank_x"):
        variables[name] = ("time", rng.random(cycles))
    variables["rank_histogram"] = ("rank_bin", [3, 4, 5])
    sizes = {"time": cycles, "state": components, "sensor": sensors}
    return xr.Dataset(variables, {name: np.arange(size) for name, size in sizes.items()})


def swept(errors):
    """A sweep, from each (scheme, members) to its seeds' errors. `None` is a failed run."""
    rows = [
        {"scheme": scheme, "members": members, "seed": seed, "rmse": error, "seconds": 1.0}
        | ({"status": "ok"} if error else {"status": "failed", "reason": "it <b>diverged</b>"})
        for (scheme, members), values in errors.items()
        for seed, error in enumerate(values)
    ]
    return SimpleNamespace(keys=["scheme", "members"], rows=rows)
