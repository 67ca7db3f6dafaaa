"""What follows the readings of a Res2DInv file: the topography, fixed regions and water."""

import re

import numpy as np

from da_core import Array
from da_plugins.elliptic.surveys.formats.res2dinv.header import (
    GENERAL,
    Header,
    Lines,
)
from da_plugins.elliptic.surveys.frame import MOST_READINGS
from da_plugins.elliptic.surveys.layout import Water
from da_plugins.elliptic.surveys.positions import draped
from da_plugins.elliptic.surveys.sheet import warn


def placed_electrodes(lines: Lines, points: Array, on_line: int, header: Header) -> Array:
    """The electrodes' (x, 0, z), with the topography that follows the readings."""
    x, path, has_heights = points[:, 0], lines.file.path, bool(np.ptp(points[:, 1]))
    lines.label()
    flag = lines.whole("the flag for topography, after the last reading", 0, 2) if lines.left else 0
    profile, start = np.empty((0, 2)), 0
    if flag:
        count = lines.whole("the number of points of topography", 1, MOST_READINGS)
        profile = np.array([lines.row("a point of topography", 2) for _ in range(count)])
        if (first := lines.numbers())[:1] and 1 <= first[0] <= count:
            start = int(_flag(lines)) - 1
    if not flag or has_heights:
        if flag:
            warn(path, "the readings have heights, so the list of topography is not used.")
        is_profile = header.along_ground and len(np.unique(x)) == len(x)
        return draped(path, x, points) if is_profile else np.insert(points, 1, 0, 1)
    line = x[:on_line]
    if flag == 1 and (not header.along_ground or np.isin(line, profile[:, 0].round(5)).all()):
        profile = profile[np.argsort(profile[:, 0])]
        _check_cover(path, line, profile)
        return np.column_stack([x, 0 * x, np.interp(x, *profile.T)])
    if flag == 1:  # The points' distances are horizontal, but the electrodes' are along the ground.
        profile[1:, 0] = profile[0, 0] + np.cumsum(np.hypot(*np.diff(profile, axis=0).T))
    # Most files name the first point without meaning it, so that counts only if the two lie apart.
    inside = (line >= profile[:, 0].min()) & (line <= profile[:, 0].max())
    if header.array != GENERAL and ((flag == 1 and start > 0) or inside.mean() < 0.5):
        shift = line.min() - profile[start, 0]
        profile[:, 0] += shift
        if shift:
            warn(
                path,
                f"the topography is moved by {shift:g}, to put the first electrode on its "
                f"point {start + 1}.",
            )
    _check_cover(path, line, profile)
    return draped(path, x, profile)


def _check_cover(path: object, x: Array, profile: Array) -> None:
    low, high = profile[:, 0].min(), profile[:, 0].max()
    if max(low - x.min(), x.max() - high) > 0.05 * np.ptp(x):
        warn(
            path,
            f"the topography reaches from {low:g} to {high:g}, but the electrodes from "
            f"{x.min():g} to {x.max():g}. The ground is taken as level beyond it.",
        )


def _flag(lines: Lines) -> float:
    """The first number of the next line, or 0 if text or the file's end comes next."""
    if not (found := lines.numbers()):
        return 0
    lines.take()
    return found[0]


def read_water(lines: Lines, electrodes: Array, header: Header) -> Water | None:
    """What follows the topography: regions of fixed resistivity, and then a layer of water."""
    if regions := _flag(lines):
        warn(lines.file.path, "its regions of fixed resistivity are not used. Give prior.log.")
        for _ in range(int(min(regions, len(lines.left)))):
            corners = 3 if lines.label().lower().startswith("t") else 2
            for count in (*[2] * corners, 1, 1):
                lines.row("a fixed region's corners, resistivity and weight", count)
    water = None
    if kind := _flag(lines):
        (resistivity,) = lines.row("the water's resistivity")
        # The limits share a line or have one each, where "-100,0" is one number.
        is_pair = len(pair := lines.numbers(count=2)) == 2 and pair[1] != 0
        left, right = (x for n in ([2] if is_pair else [1, 1]) for x in lines.row("its limits", n))
        (level,) = lines.row("the water's level")
        wet = electrodes[electrodes[:, 2] < level, 0]
        if kind != 1 or not resistivity > 0 or not len(wet):
            raise lines.error(
                f"the water, of {resistivity:g} Ω·m up to z = {level:g}, is read only with the "
                "flag 1, over electrodes on its bed. Give the bed as the topography."
            )
        if wet.min() < left or wet.max() > right:
            raise lines.error(
                f"the water reaches from {left:g} to {right:g}, but other electrodes lie below its "
                "level too. Widen those limits."
            )
        if _flag(lines) != 1 and not header.is_resistance:
            raise lines.error(
                "under water, apparent resistivities are read only with the geometric factor of "
                "the surface, which is a 1 after the water's level. Save resistances instead."
            )
        water = Water(level, resistivity)
    for number, text in reversed(lines.left):
        if re.search(r"[^-+0.,;|\s\"]", text):
            warn(
                f"{lines.file.path}, line {number}",
                f'"{text.strip()[:40]}" and all after it are not used.',
            )
            break
    return water
