"""The compiled step of the flow round a wing, and the loading that it gives.

Every array has the members along its last axis, so that the innermost loops vectorize. States are
real, or complex for derivatives. `rows` and `sheet` hold x, y and circulation, of the free vortices
and of the nodes. A pose is the incidence in radians, its rate, and the plunge's rate.
"""

import math
from typing import Any

import numpy as np

from da_core.compiled import kernel
from da_plugins.vortex.wing.induction import induced, root
from da_plugins.vortex.wing.layout import (
    DRIVERS,
    FAR_WAKE,
    FRESH,
    GUST_X,
    GUST_Y,
    SEPARATION,
    THRESHOLD,
    VORTICES,
    Constants,
)
from da_plugins.vortex.wing.merging import merge, merging_place

# The leading edge's rate of shedding at which the flow counts as half separated. A shear layer
# with the freestream on one side sheds at 0.5.
_HALF_SEPARATED = 0.25


@kernel()
def advance(state: Any, wing: Constants, poses: Any, first: int) -> None:
    """Take one step for each pose, in place. `first` is the number of steps before these."""
    slots = len(wing.cores) // 2 - 1
    for n in range(len(poses)):
        rows = unpacked(state, slots, 1)
        sheet, _ = shed(state, rows, wing.cores, wing, poses[n])
        _move(state, rows, wing.cores, sheet, wing, poses[n])
        place = merging_place(first + n + 1, wing.merges)
        if place >= 0:
            merge(rows, place)
        else:
            place = slots
            for m in range(state.shape[1]):
                state[FAR_WAKE, m] += rows[2, slots, m] + rows[2, -1, m]
        for k in range(2 * slots):
            edge, slot = divmod(k, slots)
            kept = edge * (slots + 1) + slot + (slot >= place)
            for part in range(3):
                for m in range(state.shape[1]):
                    state[VORTICES + 3 * k + part, m] = rows[part, kept, m]


@kernel()
def loading(state: Any, wing: Constants, poses: Any, share: float) -> Any:
    """The loading that `glauert.jump_matrix` takes, at `share` of the way through the next step.

    The rates come from a trial of that step with no merge, so neither a merge nor an analysis
    shows as a pulse of pressure. `state` is overwritten.
    """
    slots, nodes = len(wing.cores) // 2 - 1, len(wing.nodes)
    result = np.zeros((2 * nodes + 1, state.shape[1]), state.dtype)
    rows, cores = unpacked(state, slots, 2), np.empty(2 * slots + 4)
    for k in range(len(cores)):
        edge, place = divmod(k, slots + 2)
        cores[k] = wing.cores[edge * (slots + 1) + max(place - 1, 0)]
    for end in range(2):
        sheet, speeds = shed(state, rows, cores, wing, poses[end])
        weight, rate = share if end else 1 - share, (2 * end - 1) / wing.step
        for j in range(nodes):
            for m in range(state.shape[1]):
                result[j, m] += weight * speeds[0, j, m] * sheet[2, j, m]
                result[nodes + j, m] += rate * speeds[1, j, m]
        if end == 0:
            _move(state, rows, cores, sheet, wing, poses[0])
            for k in (0, slots + 2):
                for part in range(3):
                    for m in range(state.shape[1]):
                        rows[part, k + 1, m], rows[part, k, m] = rows[part, k, m], 0
    for m in range(state.shape[1]):
        result[-1, m] = rows[2, slots + 2, m] * (1 / wing.step)
    return result


@kernel()
def unpacked(state: Any, slots: int, spare: int) -> Any:
    """The two rows of vortices, with `spare` empty places at the head of each."""
    rows = np.zeros((3, 2 * (slots + spare), state.shape[1]), state.dtype)
    for k in range(2 * slots):
        place = k + spare * (1 + k // slots)
        for part in range(3):
            for m in range(state.shape[1]):
                rows[part, place, m] = state[VORTICES + 3 * k + part, m]
    return rows


@kernel(reorder=True)
def shed(state: Any, rows: Any, cores: Any, wing: Constants, pose: Any) -> tuple[Any, Any]:
    """Fill each row's first place. Returns the sheet, and the speeds along and across its nodes."""
    cos, sin = math.cos(pose[0]), math.sin(pose[0])
    nodes, members, leading = len(wing.nodes), state.shape[1], len(cores) // 2
    sheet = np.zeros((3, nodes, members), state.dtype)
    for j in range(nodes):
        for m in range(members):
            sheet[0, j, m], sheet[1, j, m] = wing.nodes[j] * cos, -wing.nodes[j] * sin
    speeds = induced(sheet, rows, np.zeros(nodes), cores)
    for j in range(nodes):
        for m in range(members):
            u = speeds[0, j, m] + 1 + state[GUST_X, m]
            v = speeds[1, j, m] + state[GUST_Y, m] - pose[2]
            speeds[0, j, m] = u * cos - v * sin
            speeds[1, j, m] = u * sin + v * cos + pose[1] * wing.nodes[j]

    # Kelvin's theorem and the limit on the suction are both linear in the two new strengths.
    totals, suctions = wing.birth_totals, wing.birth_suctions
    relief = suctions[1] - suctions[0] * totals[1] / totals[0]
    for m in range(members):
        total, suction = state[FAR_WAKE, m], 0 * state[0, m]
        for k in range(len(cores)):
            total += rows[2, k, m]
        for j in range(nodes):
            total += wing.bound_totals[j] * speeds[1, j, m]
            suction += speeds[1, j, m]
        state[FAR_WAKE, m] -= state[FRESH, m] * total
        trailing = (state[FRESH, m] - 1) * total * (1 / totals[0])
        state[FRESH, m] = 0
        suction = suction * (1 / nodes) + suctions[0] * trailing
        exponent = wing.stall_drop * state[SEPARATION, m] - state[THRESHOLD, m]
        ratio = suction * np.exp(exponent) * (1 / wing.critical_suction)
        rows[2, leading, m] = suction * (_kept_share(ratio) - 1) * (1 / relief)
        rows[2, 0, m] = trailing - rows[2, leading, m] * (totals[1] / totals[0])
    for edge in range(2):
        k = edge * leading
        for m in range(members):
            rows[0, k, m], rows[1, k, m] = wing.births[edge] * cos, -wing.births[edge] * sin
        for j in range(nodes):
            for m in range(members):
                speeds[1, j, m] += wing.birth_crossing[edge, j] * rows[2, k, m]
    crossing, bound = speeds[1].view(np.float64), sheet[2].view(np.float64)
    for i in range(nodes):
        for j in range(nodes):
            entry = wing.bound[i, j]
            for m in range(bound.shape[1]):
                bound[i, m] += entry * crossing[j, m]
    return sheet, speeds


@kernel()
def _kept_share(ratio: Any) -> Any:
    """min(1, 1 / |ratio|) with its corner rounded, so that a filter feels the threshold coming."""
    power = ratio * ratio
    power *= power
    return 1 / root(root(root(1 + power * power)))


@kernel(reorder=True)
def _move(state: Any, rows: Any, cores: Any, sheet: Any, wing: Constants, pose: Any) -> None:
    """An Euler step of the vortices, and a step of the gusts, the threshold and the separation."""
    least = np.empty(len(cores))
    for k in range(len(cores)):  # Euler's method cannot follow two that are closer than a step.
        least[k] = max(cores[k], wing.step**2)
    free = induced(rows, rows, least, least)
    bound = induced(rows, sheet, cores, np.zeros(len(wing.nodes)))
    for k in range(len(cores)):
        for m in range(state.shape[1]):
            u, v = 1 + state[GUST_X, m], state[GUST_Y, m] - pose[2]
            rows[0, k, m] += wing.step * (u + free[0, k, m] + bound[0, k, m])
            rows[1, k, m] += wing.step * (v + free[1, k, m] + bound[1, k, m])

    before = np.empty(DRIVERS, state.dtype)
    for m in range(state.shape[1]):
        for i in range(DRIVERS):
            before[i], state[i, m] = state[i, m], 0
        for i in range(DRIVERS):
            for j in range(DRIVERS):
                state[i, m] += wing.drivers[i, j] * before[j]
        rate = rows[2, len(cores) // 2, m] * (1 / (wing.step * _HALF_SEPARATED))
        target = 1 - 1 / (1 + rate * rate)
        state[SEPARATION, m] += wing.stall_share * (target - state[SEPARATION, m])
