"""Res2DInv's geometric factors, with the remote electrodes where the file puts them."""

import numpy as np

from da_core import Array
from da_plugins.elliptic.surveys.formats.res2dinv.header import Header
from da_plugins.elliptic.surveys.frame import Frame
from da_plugins.elliptic.surveys.layout import SIGNS

_NEGLIGIBLE = 0.01  # A remote electrode that changes no reading by this share is left at infinity.


def _half_space(points: Array, quadrupoles: Array) -> Array:
    """The resistances over 1 Ω·m, for electrodes on its surface."""
    at = np.vstack([np.full(3, np.nan), points])[quadrupoles.astype(np.intp)]
    apart = np.linalg.norm(at[:, [0, 0, 1, 1]] - at[:, [2, 3, 2, 3]], axis=2)
    with np.errstate(all="ignore"):
        return np.asarray(np.nansum(SIGNS / apart, axis=1) / (2 * np.pi))


def _with_remote(frame: Frame, roles: list[int]) -> Array:
    """The quadrupoles, with further electrodes in place of the missing ones of these roles."""
    quadrupoles = frame.quadrupoles.copy()
    for number, role in enumerate(roles, len(frame.electrodes) + 1):
        quadrupoles[quadrupoles[:, role] == 0, role] = number
    return quadrupoles


def remote_places(header: Header, frame: Frame) -> dict[int, Array]:
    """The (x, z) of the remote electrodes, if they are near enough to matter.

    A profile has no room for one beside the line, so that moves onto it, as far from the middle.
    """
    points, roles = (
        frame.electrodes,
        [x for x in header.remote if not frame.quadrupoles[:, x].all()],
    )
    stated = np.vstack(
        [points * [1, 0, 0], *(np.multiply(header.remote[x], [1, 1, 0]) for x in roles)]
    )
    true, ideal = (_half_space(stated, x) for x in (_with_remote(frame, roles), frame.quadrupoles))
    if not (np.abs(true - ideal) > _NEGLIGIBLE * np.abs(ideal)).any():
        return {}
    middle, half = (points[0, 0] + points[-1, 0]) / 2, np.ptp(points[:, 0]) / 2
    places: dict[int, Array] = {}
    for role in roles:
        x, y, _ = header.remote[role]
        side = 1 if x > middle else -1
        side = -side if y and any(side * (p[0] - middle) > 0 for p in places.values()) else side
        reach = max(np.hypot(x - middle, y), half + header.spacing) if y else abs(x - middle)
        places[role] = np.array([middle + side * reach, points[-1 if side > 0 else 0, 2]])
    return places


def with_resistances(frame: Frame, flat: Array, header: Header, remote: dict[int, Array]) -> Frame:
    """Undo the file's geometric factor, which was worked out for electrodes at `flat`."""
    roles = list(header.remote)
    height = flat[:, 2].mean()
    stated = np.vstack([flat, *([*header.remote[role][:2], height] for role in roles)])
    true = _half_space(stated, _with_remote(frame, roles))
    values = frame.values
    if frame.apparent:
        values = values * (true if header.exact else _half_space(flat, frame.quadrupoles))
    quadrupoles = _with_remote(frame, list(remote))
    if roles:  # To first order, this allows for a remote electrode that was moved.
        moved = np.vstack([flat, *([x, 0, height] for x, _ in remote.values())])
        with np.errstate(all="ignore"):
            values = values * _half_space(moved, quadrupoles) / true
    values = np.where(np.isfinite(values), values, np.nan)
    return frame._replace(values=values, apparent=False, quadrupoles=quadrupoles)
