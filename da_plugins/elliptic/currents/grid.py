"""A grid of boxes that hangs from the ground's surface, with lines through the electrodes."""

import math
from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np

from da_core import Array
from da_plugins.elliptic.surveys.layout import FieldSurvey, nearest_gaps, terms_of
from da_plugins.elliptic.surveys.relief import heights

# A cell is longer than its neighbour by these shares: sideways from an electrode, downwards (for a
# profile and in three dimensions), and in the padding around the part that is imaged.
_SIDEWAYS, _DOWNWARDS, _PADDING = 0.6, {2: 0.16, 3: 0.3}, {2: 1.5, 3: 2.5}
# The padding's reach, in sizes of the survey. With two electrodes far away, it is 10 times this.
_REACH = {2: 6.0, 3: 3.0}
_FILM = 1e-4  # Over dry ground, the water's cells shrink to this share of the electrodes' spacing.


@attrs.frozen(eq=False)
class Grid:
    """Boxes in the grid's own axes: x, in three dimensions y, and the depth under the surface.

    Water has the negative depths. They are stretched at each place to reach the water's level.

    Args:
        ticks: The edges of the cells along each axis.
        core: Along each axis, the cells that are not padding.
        electrodes: Their positions in these axes.
        survey: What the grid was made for.
        refine: About how many cells lie between neighbouring electrodes.
        origin: The horizontal position, in the survey's axes, of this grid's zero.
        turn: Its rows are this grid's horizontal axes, in the survey's.
    """

    ticks: tuple[Array, ...]
    core: tuple[slice, ...]
    electrodes: Array
    survey: FieldSurvey
    refine: float
    origin: Array
    turn: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(ticks) - 1 for ticks in self.ticks)

    @cached_property
    def surface(self) -> Array:
        """The ground's height over each horizontal crossing of ticks."""
        places = lattice(self.ticks[:-1]) @ self.turn + self.origin
        return heights(self.survey.surface_points, places).reshape(
            [len(t) for t in self.ticks[:-1]]
        )

    @cached_property
    def water(self) -> Array:
        """The thickness of the water over each horizontal crossing of ticks."""
        level = -np.inf if self.survey.water is None else self.survey.water.level
        return np.asarray(np.maximum(level - self.surface, 0.0))

    @cached_property
    def top(self) -> Array:
        """The height where the air begins, over each horizontal crossing of ticks."""
        film = 0.0 if self.survey.water is None else _FILM * self.survey.spacing
        return self.surface + np.maximum(self.water, film)

    @cached_property
    def cover(self) -> Array:
        """How much ground and water lies over each electrode."""
        return self.electrodes[:, -1] + self.interpolated(self.water, self.electrodes[:, :-1])

    def locate(self, points: Array) -> tuple[list[np.typing.NDArray[np.intp]], Array]:
        """Along each of the points' axes: their cells, and how far through them they lie."""
        cells, shares = [], []
        for ticks, along in zip(self.ticks, points.T, strict=False):
            cell = np.clip(np.searchsorted(ticks, along, "right") - 1, 0, len(ticks) - 2)
            cells.append(cell)
            shares.append((along - ticks[cell]) / (ticks[cell + 1] - ticks[cell]))
        return cells, np.column_stack(shares)

    def interpolated(self, values: Array, places: Array) -> Array:
        """Values at the horizontal crossings of ticks, made linear along each axis in a cell."""
        cells, shares = self.locate(places)
        total = np.zeros(len(places))
        for corner in np.ndindex(*[2] * len(cells)):
            at = tuple(cell + step for cell, step in zip(cells, corner, strict=True))
            total += values[at] * np.where(corner, shares, 1 - shares).prod(axis=1)
        return total

    def upright(self, points: Array) -> Array:
        """Points of the grid, with their height in place of their depth."""
        places, depths = points[:, :-1], points[:, -1]
        rises = -depths
        if (highest := self.ticks[-1][0]) < 0:
            stretch = self.interpolated(self.top - self.surface, places) / -highest
            rises = np.where(depths < 0, stretch * rises, rises)
        return np.column_stack([places, self.interpolated(self.surface, places) + rises])

    def placed(self, points: Array) -> Array:
        """Points of the grid in the survey's axes."""
        upright = self.upright(points)
        return np.column_stack([upright[:, :-1] @ self.turn + self.origin, upright[:, -1]])


def lattice(axes: tuple[Array, ...] | list[Array]) -> Array:
    """Every combination of these coordinates, with the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def grid_around(
    survey: FieldSurvey, refine: float, depth: float | None = None, largest: float = math.inf
) -> Grid:
    """A grid with `refine` cells between neighbouring electrodes, whose core has this depth.

    Among the electrodes, no cell is longer than `largest`, or less if `refine` is above 2.
    """
    dimensions, flat = survey.dimensions, survey.electrodes[:, :-1]
    origin, turn = np.asarray(flat.mean(axis=0)), _alignment(flat)
    electrodes = np.column_stack([(flat - origin) @ turn.T, survey.depths])
    # One pair of electrodes that almost touch must not refine the whole grid.
    gaps = nearest_gaps(survey.electrodes)
    sizes = np.maximum(gaps, _shortest_used(survey)) / refine
    # Where the spacing is uneven, the wider gaps get more cells, since the same layers lie there.
    sizes = np.minimum(sizes, np.maximum(sizes / 3, np.quantile(sizes, 0.1)))
    seen = 2.2 * float(np.quantile(survey.pseudodepths, 0.995))
    if survey.depths.any():
        seen = min(seen, float(np.linalg.norm(np.ptp(electrodes, axis=0))) / 3)
    seen = max(seen, 2 * float(np.median(gaps)))
    depth = float(survey.depths.max()) + seen if depth is None else depth
    poles = ((survey.quadrupoles == 0).sum(axis=1) == 2).any()
    size = max(float(np.ptp(electrodes, axis=0).max()), depth)
    reach = size * _REACH[dimensions] * (10 if poles else 1)

    ticks, core, finer = [], [], min(1.0, 2 / refine)
    for along in electrodes.T[:-1]:
        ends = along.min() - seen / 2, along.max() + seen / 2
        inner = _graded(along, sizes, ends, finer * _SIDEWAYS, finer * largest)
        before = _padding(inner[1] - inner[0], reach, finer * _PADDING[dimensions])
        after = _padding(inner[-1] - inner[-2], reach, finer * _PADDING[dimensions])
        ticks.append(np.concatenate([inner[0] - before[::-1], inner, inner[-1] + after]))
        core.append(slice(len(before), len(before) + len(inner) - 1))
    # The ground varies fastest with depth just under the surface, so the top cells are thin.
    thin = np.where(survey.depths == 0, sizes * min(0.25 * refine, 0.4), sizes)
    inner = _graded(
        survey.depths, thin, (0.0, depth), finer * _DOWNWARDS[dimensions], finer * largest
    )
    after = _padding(inner[-1] - inner[-2], reach, finer * _PADDING[dimensions])
    above = np.zeros(0)
    if survey.water is not None:
        bed = survey.electrodes[:, -1] + survey.depths
        deepest = max(survey.water.level - float(bed.min()), float(inner[1]))
        above = _padding(inner[1] / (1 + _SIDEWAYS), deepest, _SIDEWAYS)
    ticks.append(np.concatenate([-above[::-1], inner, inner[-1] + after]))
    core.append(slice(len(above), len(above) + len(inner) - 1))
    return Grid(tuple(ticks), tuple(core), electrodes, survey, refine, origin, turn)


def _shortest_used(survey: FieldSurvey) -> float:
    """A tenth of the distance from a source to a probe, in the reading where it is shortest."""
    sources, probes, signs = terms_of(survey)
    apart = np.linalg.norm(survey.electrodes[sources] - survey.electrodes[probes], axis=2)
    return float(apart[signs != 0].min()) / 10


def _alignment(flat: Array) -> Array:
    """The rotation that lays the rows of a grid of electrodes along the axes."""
    if flat.shape[1] == 1:
        return np.eye(1)
    places = np.unique(flat[:, 0] + 1j * flat[:, 1])
    steps = places[:, None] - places
    nearest = np.where(steps == 0, np.inf, np.abs(steps)).argmin(axis=1)
    # Fourth powers make directions alike that differ by right angles.
    powers = np.exp(4j * np.angle(steps[np.arange(len(places)), nearest]))
    typical = powers[np.abs(powers[:, None] - powers).sum(axis=1).argmin()]
    angle = np.angle(powers[np.abs(powers - typical) < 0.3].mean()) / 4
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _graded(
    marks: Array, sizes: Array, ends: tuple[float, float], growth: float, largest: float
) -> Array:
    """Ticks through the marks that are not crowded, `sizes` apart there and wider in between."""

    def wanted(at: Array) -> Array:
        near = (sizes + growth * np.abs(at[:, None] - marks)).min(axis=1)
        beyond = np.abs(at - at.clip(marks.min(), marks.max()))
        return np.asarray(np.minimum(near, largest + growth * beyond))

    places = np.unique(marks)
    kept = [ends[0]]
    for place, size in zip(places, wanted(places), strict=True):
        if place - kept[-1] > 0.45 * size:
            kept.append(place)
    kept.append(max(ends[1], kept[-1] + float(wanted(places[-1:])[0])))
    ticks = [np.array(kept[:1])]
    for low, high in pairwise(kept):
        at = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
        counted = np.append(0.0, np.cumsum(np.diff(at) / wanted((at[1:] + at[:-1]) / 2)))
        count = max(1, math.ceil(counted[-1] - 0.3))
        ticks += [
            np.interp(np.arange(1, count) * counted[-1] / count, counted, at),
            np.array([high]),
        ]
    return np.concatenate(ticks)


def _padding(last: float, reach: float, growth: float) -> Array:
    count = math.ceil(math.log(1 + reach / last * growth / (1 + growth), 1 + growth))
    return np.asarray(last * np.cumsum((1 + growth) ** np.arange(1, count + 1)))
