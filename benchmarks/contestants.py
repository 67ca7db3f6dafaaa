"""One side of a comparison with a peer, in a process of its own: `contestants.py NAME TASK`.

For each line of input it runs the task once and prints its figures as JSON. The peers' environment
has no Ellida, so each contestant imports what it needs itself.
"""

# mypy: disable-error-code="import-not-found"

import contextlib
import json
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Task = Callable[[], float]
"""Does the timed work, and returns its error against the truth."""

CYCLES, BURN_IN = 1000, 400
STATE, SENSORS, MEMBERS = 100_000, 1000, 100
WALL, BLOB, STEP, PROCESS_STD, READING_STD = np.linspace(-2, 16, 37), 0.1, 1e-3, 1e-4, 0.01


def dapper_lorenz(scheme: str) -> Task:
    import dapper
    from dapper import da_methods
    from dapper.mods.Lorenz96.sakov2008 import HMM
    from dapper.tools import progressbar

    progressbar.disable_progbar = True
    dapper.set_seed(1)
    HMM.tseq.Ko = CYCLES - 1
    truth, readings = HMM.simulate()

    def task() -> float:
        if scheme == "etkf":
            method = da_methods.EnKF("Sqrt", N=24, infl=1.02, rot=True)
        else:
            method = da_methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=4)
        method.assimilate(HMM, truth, readings, liveplots=False)
        return float(np.mean(method.stats.err.rms.a[BURN_IN:]))

    return task


def ellida_lorenz(scheme: str) -> Task:
    from da_core import GaussianNoise, assimilate, simulate
    from da_plugins.enkf import ETKF, LETKF
    from da_plugins.lorenz import Lorenz96, Sites

    model, members = Lorenz96(), 24 if scheme == "etkf" else 7
    method = ETKF(inflation=1.02, rotate=True) if scheme == "etkf" else LETKF(7.28, 1.04, True)
    draws = np.random.default_rng(1).normal(np.eye(40)[0], 0.001**0.5, (members + 1, 40))
    times = 0.05 * np.arange(1, CYCLES + 1)
    readings, states = simulate(model, Sites(model), GaussianNoise(std=1.0), draws[0], times)
    observations, truth = list(readings), list(states)

    def task() -> float:
        result = assimilate(model, method, draws[1:], observations, truth=truth)
        return float(result["error"][BURN_IN:].mean())

    return task


def _vortex_flow(states: Any) -> tuple[Any, Any, Any]:
    """The positions, the strengths iΓ / 2π and the velocities of blobs above a wall."""
    z, strength = states[:, 0::3] + 1j * states[:, 1::3], states[:, 2::3] * (0.5j / np.pi)
    direct, mirrored = z[:, :, None] - z[:, None], z[:, :, None] - z.conj()[:, None]
    influence = _smoothed(direct) - _smoothed(mirrored)
    return z, strength, 1 + (influence @ strength[:, :, None])[:, :, 0]


def _smoothed(offsets: Any) -> Any:
    return offsets / (offsets.real**2 + offsets.imag**2 + BLOB**2)


def _vortex_step(states: Any) -> Any:
    velocity, moved = _vortex_flow(states)[2], states.copy()
    moved[:, 0::3] += STEP * velocity.real
    moved[:, 1::3] += STEP * velocity.imag
    return moved


def _wall_pressure(states: Any) -> Any:
    z, strength, velocity = _vortex_flow(states)
    offsets = WALL[:, None] - z[:, None]
    speed = 1 + 2 * (_smoothed(offsets) @ strength[:, :, None]).real
    unsteady = 2 * ((1 / offsets) @ (strength.conj() * velocity)[:, :, None]).real
    return (unsteady - speed**2 / 2)[:, :, 0]


def _vortex_problem() -> tuple[Any, Any, Any, Any]:
    """The prior's mean and deviations, the readings, and the last true state."""
    rng = np.random.default_rng(1)
    x, y = [-2, -1.9, -1.8, -1.3, -1.4], [0.3, 1.9, 1.1, 1.4, 0.8]
    mean, std = np.column_stack([x, y, np.full(5, 0.4)]).ravel(), np.full(15, 0.02)
    truth, readings = rng.normal(mean, std)[None], []
    for _ in range(CYCLES):
        truth = rng.normal(_vortex_step(truth), PROCESS_STD)
        readings.append(rng.normal(_wall_pressure(truth)[0], READING_STD))
    return mean, std, readings, truth[0]


def filterpy_kalman() -> Task:
    from filterpy.kalman import ExtendedKalmanFilter

    mean, std, readings, truth = _vortex_problem()
    shifts = 1e-7 * np.eye(16, 15, -1)

    def linearized(function: Callable[[Any], Any], state: Any) -> tuple[Any, Any]:
        """The value and its differences, from one vectorized call."""
        values = function(state + shifts)
        return values[0], (values[1:] - values[0]).T / 1e-7

    def task() -> float:
        kalman, means = ExtendedKalmanFilter(15, len(WALL)), []
        kalman.x, kalman.P = mean.copy(), np.diag(std**2)
        kalman.Q, kalman.R = PROCESS_STD**2 * np.eye(15), READING_STD**2 * np.eye(len(WALL))
        for reading in readings:
            moved, kalman.F = linearized(_vortex_step, kalman.x)
            kalman.predict()
            kalman.x = moved
            expected, jacobian = linearized(_wall_pressure, moved)
            kalman.update(reading, lambda x, j: j, lambda x, y: y, args=jacobian, hx_args=expected)
            means.append(kalman.x)
        return float(np.mean((means[-1] - truth) ** 2) ** 0.5)

    return task


def ellida_kalman() -> Task:
    from da_core import DiagonalCovariance, GaussianNoise, Observation, assimilate
    from da_plugins.lowrank import ExtendedKalman
    from da_plugins.vortex import Flow, Pressure, VortexModel

    mean, std, readings, truth = _vortex_problem()
    flow = Flow(5, boundary="wall", blob_radius=BLOB, freestream=(1, 0))
    model, scheme = VortexModel(flow, STEP, PROCESS_STD), ExtendedKalman(DiagonalCovariance(std))
    sensors = Pressure(flow, np.column_stack([WALL, 0 * WALL])), GaussianNoise(std=READING_STD)
    observations = [Observation(STEP * (k + 1), y, *sensors) for k, y in enumerate(readings)]

    def task() -> float:
        result = assimilate(model, scheme, [mean - std, mean + std], observations)
        return float(np.mean((result["mean"].values[-1] - truth) ** 2) ** 0.5)

    return task


def _large_problem(shape: tuple[int, int]) -> tuple[Any, Any, slice]:
    """Members and readings of every hundredth component. The truth is 0 and the noise is 1."""
    rng = np.random.default_rng(1)
    return rng.standard_normal(shape), rng.standard_normal(SENSORS), np.s_[:: STATE // SENSORS]


def smoother_update(overwrite: bool) -> Task:
    from iterative_ensemble_smoother import ESMDA

    ensemble, readings, read = _large_problem((STATE, MEMBERS))

    def task() -> float:
        smoother = ESMDA(np.ones(SENSORS), readings, alpha=1, seed=0)
        smoother.prepare_assimilation(Y=ensemble[read], truncation=1.0)
        return float(smoother.assimilate_batch(X=ensemble, overwrite=overwrite)[read].std())

    return task


def ellida_update() -> Task:
    from da_core import FunctionOperator, GaussianNoise, Observation
    from da_plugins.enkf import StochasticEnKF

    ensemble, readings, read = _large_problem((MEMBERS, STATE))
    operator = FunctionOperator(lambda state, time: state[read])

    def task() -> float:
        observation = Observation(0.0, readings, operator, GaussianNoise(std=np.ones(SENSORS)))
        analysis = StochasticEnKF().update(ensemble, observation, np.random.default_rng(0))
        return float(analysis.ensemble[:, read].std())

    return task


TASKS: dict[tuple[str, str], Callable[[], Task]] = {
    ("ellida", "etkf"): lambda: ellida_lorenz("etkf"),
    ("ellida", "letkf"): lambda: ellida_lorenz("letkf"),
    ("ellida", "kalman"): ellida_kalman,
    ("ellida", "update"): ellida_update,
    ("peer", "etkf"): lambda: dapper_lorenz("etkf"),
    ("peer", "letkf"): lambda: dapper_lorenz("letkf"),
    ("peer", "kalman"): filterpy_kalman,
    ("peer", "update"): lambda: smoother_update(overwrite=False),
    ("peer", "update-in-place"): lambda: smoother_update(overwrite=True),
}


def measured(task: Task, trace: bool) -> dict[str, float]:
    if trace:
        tracemalloc.start()
    start = time.process_time()
    check = task()
    seconds, allocated = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "check": check, "allocated": allocated, "resident": _resident()}


def _resident() -> float:
    """The process's peak memory. On Linux `ru_maxrss` would include the parent's."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    answers = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        chosen = TASKS[sys.argv[1], sys.argv[2]]()
        for request in sys.stdin:
            print(json.dumps(measured(chosen, "trace" in request)), file=answers, flush=True)
