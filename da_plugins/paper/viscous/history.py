"""The patch of the third example from t = 0 to 12, sampled as its studies need it."""

import attrs
import numpy as np

from da_core import Array
from da_plugins.paper.viscous.field import uniform_patch
from da_plugins.paper.viscous.solver import evolve

RADIUS, HEIGHT, CIRCULATION, VISCOSITY = 0.5, 0.6, 6.0, 1 / 300
SPACING = 0.025
SNAPSHOT_TIMES = (0.5, 1.5, 6.0, 12.0)
WALL = (-1.5, 11.0)
STOP = 12.0


@attrs.frozen(eq=False)
class PatchHistory:
    """What one solution leaves behind.

    Args:
        time: Every 0.05.
        wall_x: Every 0.01 along the wall.
        pressure: The wall pressure (time, wall_x).
        circulation: That of the upper half plane (time).
        centroid: That of its vorticity (time, 2).
        x: The columns of the snapshots.
        y: Their rows.
        vorticity: The snapshots (snapshot, x, y), at `SNAPSHOT_TIMES`.
    """

    time: Array
    wall_x: Array
    pressure: Array
    circulation: Array
    centroid: Array
    x: Array
    y: Array
    vorticity: Array


def solve_patch(
    spacing: float = SPACING, viscosity: float = VISCOSITY, height: float = HEIGHT
) -> PatchHistory:
    """Solve the Navier-Stokes equations for the patch, on cells of side `spacing`."""
    times, wall = np.arange(round(STOP * 20) + 1) / 20, np.linspace(*WALL, 1251)
    frame = round(WALL[0] / spacing), round((WALL[1] - WALL[0]) / spacing), round(2 / spacing)
    pressure, circulation, centroid, snapshots = [], [], [], []
    start = uniform_patch(RADIUS, height, CIRCULATION, spacing)
    for time, field in zip(times, evolve(start, viscosity, times), strict=True):
        pressure.append(field.wall_pressure(wall))
        circulation.append(field.circulation)
        centroid.append(field.centroid)
        if time in SNAPSHOT_TIMES:
            snapshots.append(field.window(*frame))
    return PatchHistory(
        time=times,
        wall_x=wall,
        pressure=np.array(pressure),
        circulation=np.array(circulation),
        centroid=np.array(centroid),
        x=snapshots[0].x,
        y=snapshots[0].y,
        vorticity=np.array([snapshot.values for snapshot in snapshots]),
    )
