"""The ground's height between and beyond the points where it is known."""

import numpy as np
from scipy.spatial import KDTree

from da_core import Array


def heights(known: Array, places: Array) -> Array:
    """The height at horizontal `places`, from points (x, z) or (x, y, z). A plane stays a plane."""
    if np.ptp(known[:, -1]) == 0:
        return np.full(len(places), known[0, -1])
    return _along(known, places[:, 0]) if known.shape[1] == 2 else _across(known, places)


def _along(known: Array, places: Array) -> Array:
    """Straight between the points.

    At a distance d beyond an end, the slope from that end is the mean slope over the last d of the
    line, or over its last quarter. So the ground has no kink at the last electrode.
    """
    x, z = known[np.argsort(known[:, 0])].T
    inside = np.clip(places, x[0], x[-1])
    beyond = places - inside
    back = np.clip(beyond, -np.ptp(x) / 4, np.ptp(x) / 4)
    edge = np.interp(inside, x, z)
    rise = edge - np.interp(inside - back, x, z)
    return np.asarray(edge + rise * beyond / np.where(back == 0, 1.0, back))


def _across(known: Array, places: Array) -> Array:
    """The best plane, plus a surface through what is left: a sum of cones, which levels out."""
    centre = known.mean(axis=0)
    points, places = known[:, :2] - centre[:2], places - centre[:2]
    # Points along one line say nothing of the slope across it.
    slopes = np.linalg.lstsq(points, known[:, 2] - centre[2], rcond=0.02)[0]
    rest = known[:, 2] - centre[2] - points @ slopes
    rounding = np.median(KDTree(points).query(points, 2)[0][:, 1])

    def cones(at: Array) -> Array:
        squares = sum((at[:, None, axis] - points[:, axis]) ** 2 for axis in (0, 1))
        return np.column_stack([np.sqrt(squares + rounding**2 / 4), np.ones(len(at))])

    system = np.vstack([cones(points), np.append(np.ones(len(points)), 0.0)])
    weights = np.linalg.lstsq(system, np.append(rest, 0.0))[0]
    return np.asarray(centre[2] + places @ slopes + cones(places) @ weights)
