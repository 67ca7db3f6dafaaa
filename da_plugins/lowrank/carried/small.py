"""The usual cycle of a small state whose root is whole.

On such a state the general steps spend their time on Python's calls. These call the same kernels
directly, and return `None` where they do not apply.
"""

from numpy import empty, ndarray

from da_core import Belief, Observation, TangentForecast
from da_core.algebra import SMALL, checked_jacobians, condition_small, triangular
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.readings import Linearized

_FEW = 2 * SMALL  # Sensors.


def forecast(belief: Belief, step: TangentForecast) -> Belief | None:
    """The belief after a step whose tangent and noise factor are square arrays."""
    carried, mean, tangent, noise = belief.carried, step.state, step.tangent, step.noise_factor
    rows = carried["rows"]
    if not (
        type(mean) is type(tangent) is type(noise) is ndarray
        and mean.dtype is tangent.dtype is noise.dtype is rows.dtype
        and mean.shape * 2 == tangent.shape == noise.shape == (shape := rows.shape)
        and (size := shape[0]) <= SMALL
        and belief.notes is None
        and not len(carried["residual"])
    ):
        return None
    moved, members, spread = empty(shape), empty(belief.members.shape), empty(size)
    kernels.apply(tangent, rows, moved)
    rows = triangular(moved, noise)
    kernels.lay_out(mean, rows, frame(len(members), size, carried.get("turn", 0)), members, spread)
    carried = {**carried, "rows": rows, "memory": {}, "missed": None}
    return Belief(members, mean, spread, carried, {"model_runs": 1})


def expectation(belief: Belief, observation: Observation) -> Linearized | None:
    """The readings of the mean, and their Jacobian."""
    mean, rows, values = belief.mean, belief.carried["rows"], observation.values
    if mean is None or len(belief.carried["residual"]) or len(mean) > SMALL or len(values) > _FEW:
        return None
    readings = observation.predict(state := mean[None])[0].copy()
    if kernels.misses_a_reading(readings, values):
        return None
    jacobian, deviations = checked_jacobians(state, observation)[0], empty((len(rows), len(values)))
    kernels.apply(jacobian, rows, deviations)
    return Linearized(readings, deviations, None, jacobian)


def update(belief: Belief, observation: Observation, expected: Linearized) -> Belief | None:
    """The belief after one Kalman step."""
    carried, mean, noise = belief.carried, belief.mean, observation.noise
    rows = carried["rows"]
    if (
        mean is None
        or noise.cov is not None
        or belief.notes is not None
        or len(carried["residual"])
        or not 0 < rows.size <= SMALL * SMALL
    ):
        return None
    values, std = observation.values, noise.std.ravel()
    if not (found := condition_small(mean, rows, values, expected.mean, expected.deviations, std)):
        return None
    (mean, rows, fit), members, spread = found, empty(belief.members.shape), empty(len(mean))
    turn = (carried.get("turn", 0) + len(members) - 1) % len(rows)
    kernels.lay_out(mean, rows, frame(len(members), len(rows), turn), members, spread)
    carried = {**carried, "rows": rows, "turn": turn, "incurable": 0.0}
    return Belief(members, mean, spread, carried, {}, None, None, None, None, fit)
