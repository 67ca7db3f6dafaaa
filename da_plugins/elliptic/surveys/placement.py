"""From a file's coordinates to a geometry: which axis is up, what is buried, and line or grid."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from da_core import Array, EllidaWarning, InputError
from da_plugins.elliptic.surveys.frame import Frame
from da_plugins.elliptic.surveys.layout import FieldSurvey, check_survey, nearest_gaps
from da_plugins.elliptic.surveys.relief import heights

_HIGHEST = 9000.0  # No ground is higher, so a larger y is a northing.
_STACKED = 0.3  # Electrodes are above one another if their offset is this share of their rise.
_CROOKED = 0.04  # A profile may change the distances between electrodes by this share.
_FEWEST_IN_A_RING = 8
_CHOOSE = 'Set observations.vertical="y" if y is the height, or "z" if x and y are a map.'


class Placement(NamedTuple):
    """What the user has said of a survey's geometry. `None` leaves it to the coordinates.

    With `buried_below`, electrodes that are above one another in y, and not above that level, are
    taken as buried even if the file has a z. Without `asks`, a ring is taken to lie on open
    ground, and a level line below z = 0 to be buried.
    """

    vertical: str | None = None
    surface: float | str | None = None
    dimensions: int | None = None
    buried_below: float | None = None
    asks: bool = True

    def survey(self, frame: Frame) -> FieldSurvey:
        try:
            return self._placed(frame)
        except InputError as error:
            raise InputError(f"{frame.path}: {error}") from None

    def _placed(self, frame: Frame) -> FieldSurvey:
        check_survey(frame.electrodes, frame.quadrupoles)
        points = _upright(
            frame.path, frame.electrodes, frame.axes, self.vertical, self.buried_below
        )
        if self.asks and self.dimensions is None and self.surface is None and _is_ring(points):
            raise InputError(
                "the electrodes form a closed ring. Round a body or a tank they cannot be imaged "
                "as ground: the operator for that is elliptic.impedance. If they lay on open "
                "ground, set observations.dimensions=3. If they were buried, set "
                "observations.surface to the ground's z."
            )
        line, distortion = _along_line(points)
        if self.dimensions == 2 and distortion > 0.3:
            raise InputError(
                "the electrodes do not lie along one line, so they are no profile. Remove "
                "observations.dimensions, or check observations.vertical."
            )
        further = frame.relief
        if self.dimensions == 2 or (self.dimensions is None and distortion < _CROOKED):
            # Topography apart from the electrodes is given along x.
            further = None if further is None or np.ptp(points[:, 1]) else further[:, ::2]
            points = line
        if self.surface is None and frame.depths is not None:
            surface = _above(points, frame.depths)
        elif self.surface is None:
            if self.asks and further is None:
                _check_not_sunk(points)
            surface = _surface(frame.path, points, further)
        elif not isinstance(self.surface, str):
            surface = np.append(points[0, :-1], self.surface)[None]
        elif len(np.unique(points[:, :-1], axis=0)) == len(np.unique(points, axis=0)):
            surface = points
        else:
            raise InputError(
                "some electrodes are above one another, so they cannot all lie on the surface. "
                "Set observations.surface to the ground's z."
            )
        return FieldSurvey(points, frame.quadrupoles, surface, water=frame.water)


def _is_ring(points: Array) -> bool:
    """Whether they stand evenly all round an empty middle, in their plane or seen from above."""
    for flat in (points, points[:, :2]):
        if len(flat := np.unique(flat.round(6), axis=0)) < _FEWEST_IN_A_RING:
            continue
        x, y, *across = _principal(flat).T
        radii, order = np.hypot(x, y), np.argsort(np.arctan2(y, x))
        gaps = np.sort(np.linalg.norm(flat[order] - flat[np.roll(order, 1)], axis=1))
        is_flat = not across or np.ptp(across[0]) < 0.2 * radii.max()
        # One electrode may be missing. Two boreholes leave two gaps.
        is_closed = gaps[-1] < 3 * np.median(gaps) and gaps[-2] < 1.8 * np.median(gaps)
        is_two_lines = any(np.ptp(np.abs(axis)) < 0.01 * radii.max() for axis in (x, y))
        if is_flat and is_closed and not is_two_lines and radii.min() > 0.45 * radii.max():
            return True
    return False


def _check_not_sunk(points: Array) -> None:
    """A cable that lies wholly below z = 0 may be buried, under water, or on low ground."""
    z = points[:, -1]
    if z.max() < -1e-3 * np.median(nearest_gaps(points)) and not _over(points).any():
        raise InputError(
            f"all electrodes lie below z = 0, from {z.max():g} down, and the file does not say "
            'where the ground\'s surface is. Set observations.surface="electrodes" if they lie on '
            "the ground, with prior.water too if that is under water, or observations.surface=0 "
            "if they are buried."
        )


def _above(points: Array, depths: Array) -> Array:
    """Points of the surface, from the electrodes' stated depths."""
    tops: Array = points + np.outer(depths, np.eye(points.shape[1])[-1])
    if np.ptp(tops[:, -1]) < 1e-3 * np.median(nearest_gaps(points)):
        return tops[[tops[:, -1].argmax()]]
    return tops[np.sort(np.unique(tops[:, :-1].round(6), axis=0, return_index=True)[1])]


def _upright(
    path: Path, points: Array, axes: str, vertical: str | None, top: float | None = None
) -> Array:
    """The points with the height last. pyGIMLi calls the height of a profile y, and others z."""
    if vertical == "y":
        return points[:, [0, 2, 1]]
    y, z = points.T[1:]
    if vertical or axes == "map" or z.any() or not np.ptp(y) or np.abs(y).max() > _HIGHEST:
        return points
    plane = points[:, :2]
    if (_over(plane).any(axis=1) | _over(plane).any(axis=0)).mean() < 0.5:
        along, across = np.ptp(_principal(plane), axis=0)
        is_height = axes == "xy" or across > 1e-3 * along
    elif y.max() > (top or 0.0):
        if axes == "xyz" and y.min() <= np.ptp(y):
            return points  # A grid that starts at its own origin.
        is_height = False
    elif axes == "xy" or top is not None:
        is_height = True
    else:
        raise InputError(
            "the axes are ambiguous. With z = 0 and no y above 0, the electrodes may be "
            f"in boreholes or on a map. {_CHOOSE}"
        )
    taken = "the height" if is_height else "a direction on the map, over level ground"
    text = f"{path}: the axes are ambiguous, and y is taken as {taken}. {_CHOOSE}"
    warnings.warn(text, EllidaWarning, stacklevel=2)
    return points[:, [0, 2, 1]] if is_height else points


def _along_line(points: Array) -> tuple[Array, float]:
    """The points as (distance along their line, z), and the share by which that distorts them.

    The distance is x for a line along x, y for one along y, and else counts from the first point.
    """
    flat = points[:, :2]
    for axis in (0, 1):
        if not np.ptp(flat[:, 1 - axis]):
            return points[:, [axis, 2]], 0.0
    straight = _principal(flat)[:, 0]
    straight *= 1 if straight[-1] >= straight[0] else -1
    order, unrolled = np.argsort(straight), np.zeros(len(points))
    unrolled[order[1:]] = np.cumsum(np.linalg.norm(np.diff(flat[order], axis=0), axis=1))
    true = np.maximum(pdist(points), 1e-12)
    lines = [np.column_stack([along - along[0], points[:, 2]]) for along in (straight, unrolled)]
    errors = [float(np.abs((pdist(line) + 1e-12) / true - 1).max()) for line in lines]
    return lines[np.argmin(errors)], min(errors)


def _surface(path: Path, points: Array, further: Array | None = None) -> Array:
    """Points of the ground's surface, from electrodes and any `further` points that are on it."""
    z, level = points[:, -1], np.zeros((1, points.shape[1]))
    buried = _over(points).any(axis=0)
    is_top = _over(points, nearest_gaps(points) / 2).any(axis=1) & ~buried
    lone, tops = points[~buried & ~is_top], points[is_top]
    if further is not None:
        return _including(further, np.vstack([lone, tops]))
    if np.ptp(z) < 1e-3 * np.median(nearest_gaps(points)):
        return level if z.max() < 0 else points[[z.argmax()]]
    if not buried.any():
        return points
    if z.max() <= 0 and (not len(lone) or not np.ptp(lone[:, -1])):
        return level
    if len(lone):
        return _including(lone, tops)
    text = (
        f"{path}: the electrodes are above one another, and the file does not say where the "
        "ground's surface is. It is taken through the highest ones. If they are buried, set "
        "observations.surface to its z. Depths must be written as negative."
    )
    warnings.warn(text, EllidaWarning, stacklevel=2)
    return tops


def _including(surface: Array, points: Array) -> Array:
    """The surface, moved to pass through those points that are in the air or barely buried."""
    gap = np.median(nearest_gaps(np.vstack([surface, points])))
    slack = min(0.25 * gap, np.ptp(surface[:, -1]))
    above = points[points[:, -1] > heights(surface, points[:, :-1]) - slack]
    both = np.vstack([above, surface])
    return both[np.unique(both[:, :-1], axis=0, return_index=True)[1]]


def _over(points: Array, within: Array | float = np.inf) -> np.typing.NDArray[np.bool_]:
    """Whether point i lies steeply above point j, and at most `within` to the side of it."""
    drops = points[:, -1:] - points[:, -1]
    offsets = cdist(points[:, :-1], points[:, :-1])
    return np.asarray(offsets < np.minimum(_STACKED * drops, np.reshape(within, (-1, 1))))


def _principal(flat: Array) -> Array:
    centred = flat - flat.mean(axis=0)
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1])
