"""A random field on any points, whose size, lengths and edges the readings can decide."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from da_core import Array, Covariance, Ensemble, InputError, Prior, fields
from da_core.algebra import FactorSum
from da_plugins.inverse.description import Field, Known, Term
from da_plugins.inverse.priors.bounds import SoftBounds, check_inside, checked_limits
from da_plugins.inverse.priors.edges import EdgeField
from da_plugins.inverse.priors.splines import SplineField, ladder, matern_shares

_FIRST_LENGTH = 0.3  # of the extent
# The standard deviations of the logarithms of the variances: of all together, of a trend from each
# width to the next, of bends that span about two widths, and of each alone.
_TOGETHER, _TREND, _BEND, _ALONE = 5.0, 0.5, 2.5, 0.3
_STRETCH = 1.0  # The standard deviation of the logarithm of one axis's length over the others'.
_KNEE = 0.03  # of the range between the bounds, or else of the field's size
_EXACT = 1e-4  # The error of a known value that is given none, as a share of the field's size.


def checked_lengths(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    lengths = np.atleast_1d(fields.array(value, "length"))
    if lengths.ndim > 1 or not lengths.size or lengths.min() <= 0:
        raise InputError(
            f"length must be above 0: one number, or one for each axis, not {value!r}."
        )
    return lengths


def _points(value: ArrayLike) -> Array:
    points = fields.array(value, "FieldPrior: points")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or len(points) < 2:
        raise InputError(
            "FieldPrior: points must have a row for each of at least 2 points, with 1 to 3 "
            f"coordinates, not the shape {points.shape}. For a mesh, give mesh.p.T."
        )
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    if len(repeats := np.flatnonzero(first[inverse.ravel()] != np.arange(len(points)))):
        raise InputError(
            f"FieldPrior: the points {first[inverse.ravel()[repeats[0]]]} and {repeats[0]} are "
            f"both at {points[repeats[0]].tolist()}. Give each place once."
        )
    return points


def _array(value: ArrayLike | None, field: "attrs.Attribute[Any]") -> Array | None:
    return None if value is None else fields.array(value, f"FieldPrior: {field.name}")


_ARRAY: Any = attrs.Converter(_array, takes_field=True)


@attrs.frozen(eq=False)
class FieldPrior(Prior):
    """A field on any points. `invert` learns from the readings whatever is left as `None`.

    With `std` and `length` it is a Matérn field of smoothness 3/2. A filter or a twin experiment
    learns nothing, and takes the mean 0, the std 1 and a third of the extent for what is missing.

    Args:
        points: (points, 1 to 3 coordinates).
        mean: One number, or one for each point.
        std: The standard deviation.
        length: The distance over which the correlation falls to about a half, for all axes or for
            each.
        edges: Whether the field is made of patches with sharp edges.
        bounds: The least and the greatest value, as in `[0, inf]`.
        known: A row for each measured value: the point's index, the value, and perhaps the standard
            deviation of its error.
        regions: A label for each point. Points of different regions are independent, as on the two
            sides of a known boundary.

    >>> prior = FieldPrior(np.linspace(0, 1, 50), mean=2.0, std=0.5, length=0.2)
    >>> prior.sample(4000, np.random.default_rng(0)).std().round(1).item()
    0.5
    """

    points: Array = attrs.field(converter=_points)
    mean: float | Array | None = attrs.field(default=None, converter=_ARRAY)  # type: ignore[misc]
    std: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(above=0))
    )
    length: float | Array | None = attrs.field(default=None, converter=checked_lengths)
    edges: bool | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.flag())
    )
    bounds: tuple[float, float] | None = None
    known: Array | None = attrs.field(default=None, converter=_ARRAY)  # type: ignore[misc]
    regions: Array | None = attrs.field(default=None, converter=_ARRAY)  # type: ignore[misc]

    def __attrs_post_init__(self) -> None:
        count, axes = self.points.shape
        if self.length is not None and np.size(self.length) not in (1, axes):
            raise InputError(
                f"FieldPrior: the points have {axes} axes, but length has {np.size(self.length)} "
                "entries. Give one, or one for each axis."
            )
        for name, value, shapes in ("mean", self.mean, [()]), ("regions", self.regions, []):
            if value is not None and np.shape(value) not in [(count,), *shapes]:
                raise InputError(
                    f"FieldPrior: there are {count} points, but {name} has the shape "
                    f"{np.shape(value)}. Give one for each point."
                )
        _ = self._mean, self._known  # They refuse what is wrong.

    @cached_property
    def covariance(self) -> Covariance:
        """That of the field before its bounds and known values."""
        terms = [term for term in self.description().terms if term.part is not self._level]
        return FactorSum([term.part for term in terms], [term.variance for term in terms])

    def sample(self, members: int, rng: Generator) -> Ensemble:
        """Draws within the bounds. They do not heed the known values, which are readings."""
        assert isinstance(self.covariance, FactorSum)
        latent = self._mean + self.covariance.draws(members, rng)
        return latent if self._bounds is None else self._bounds.state(latent)

    def description(self) -> Field:
        """The prior as `fit` takes it."""
        return self._smooth(np.zeros(self.points.shape[1]))

    def _smooth(self, stretch: Array) -> Field:
        """With each axis's length times exp(`stretch`)."""
        unit, size = np.exp(stretch), (self.std or 1.0) ** 2
        if self.length is None and self.std is None:
            extent = float(np.ptp(self.points / unit, axis=0).max())
            parts, widths = ladder(self.points, unit, extent, self._regions)
            widths = widths / (_FIRST_LENGTH * extent)
            # Matérn's spectrum, but for a slower fall among the widest.
            shares = widths**3 / (1 + widths**2) ** 2
            steps = np.log2(widths)
            together = _TOGETHER**2 + _TREND**2 * np.outer(steps, steps)
            together += _BEND**2 * np.exp(-(((steps[:, None] - steps) / 2) ** 2) / 2)
            width = _ALONE
        else:
            first = _FIRST_LENGTH * np.ptp(self.points, axis=0).max()
            unit = unit * (first if self.length is None else self.length)
            parts, widths = ladder(self.points, unit, 2.0, self._regions)
            shares, together = matern_shares(widths), np.full((len(parts),) * 2, _TOGETHER**2)
            width = 0.01 if self.std is None else 0.0
        pairs = zip(parts, shares / shares.sum(), strict=True)
        terms = [Term(part, size * share, width) for part, share in pairs]
        if self.mean is None or self.regions is not None:
            terms.append(Term(self._level, 4 * size, 3.0, "level"))
            together = np.pad(together, (0, 1), constant_values=_TOGETHER**2 * (self.std is None))
        smooth = Field(
            *(self._mean, terms, together, self._known, self._bounds),
            sharp=None if self.edges is False else self._sharp,
            sharp_relative=True,
            is_sharp=self.edges,
            relative=self.std is None,
            free_level=self.mean is None,
            rival=None if self.std is None and self.length is None else self._unstated,
        )
        if self.length is not None:
            return smooth
        penalty = float(np.var(stretch)) * len(stretch) / _STRETCH**2
        return attrs.evolve(smooth, variants=partial(self._variants, stretch), penalty=penalty)

    def _unstated(self) -> Field:
        return attrs.evolve(self, std=None, length=None).description()

    def _variants(self, stretch: Array) -> Iterator[Field]:
        """Each axis longer or shorter, and each as long as the points extend along it."""
        extents = np.ptp(self.points, axis=0)
        axes = np.eye(len(stretch))[extents > 0]
        if self.std is not None:
            moves = [*(axes if len(axes) > 1 else ()), axes.sum(axis=0) * 0.75]
        else:  # The variances of the widths make up for a stretch of all axes.
            moves = list(axes[: len(axes) if len(axes) > 2 else len(axes) - 1])
        for move in moves:
            yield from (self._smooth(stretch + way * math.log(2) * move) for way in (1, -1))
        boxed = np.log(np.where(extents > 0, extents / extents.max(), 1.0))
        if not stretch.any() and boxed.min() < -math.log(4):
            yield attrs.evolve(self._smooth(boxed), penalty=0.0)

    @cached_property
    def _regions(self) -> NDArray[np.intp]:
        labels = np.zeros(len(self.points)) if self.regions is None else self.regions
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def _level(self) -> SplineField:
        return SplineField(self.points, np.full(self.points.shape[1], np.inf), self._regions)

    @cached_property
    def _sharp(self) -> list[Term]:
        edges = EdgeField.on(self.points, self._regions)
        return [Term(edges, 1.0, 5.0, "edges"), Term(self._level, 30.0, 2.0, "level")]

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        if self.bounds is not None and not (np.iterable(self.bounds) and len(self.bounds) == 2):
            raise InputError(
                f"FieldPrior: bounds must be the least and the greatest value, not {self.bounds!r}."
            )
        lower, upper = (-np.inf, np.inf) if self.bounds is None else self.bounds
        return checked_limits(lower, upper, len(self.points), "FieldPrior")

    @cached_property
    def _bounds(self) -> SoftBounds | None:
        if self.bounds is None:
            return None
        lower, upper = self._limits
        size = np.minimum(upper - lower, 3 * self.std if self.std else np.inf)
        room = 0.0 if self.mean is None else np.minimum(self.mean - lower, upper - self.mean)
        guess = np.where((room > 0) & np.isfinite(room), room, 1.0)
        return SoftBounds(lower, upper, _KNEE * np.where(np.isfinite(size), size, guess))

    @cached_property
    def _mean(self) -> Array:
        """That of the latent field."""
        lower, upper = self._limits
        if self.mean is not None:
            check_inside(mean := self.mean + np.zeros(len(lower)), lower, upper, "FieldPrior: mean")
            return np.asarray(mean)
        if self._bounds is None:
            return np.zeros(len(lower))
        margin = np.minimum(self._bounds.knee / _KNEE, (upper - lower) / 2)
        return np.asarray(np.clip(0.0, lower + margin, upper - margin))

    @cached_property
    def _known(self) -> Known | None:
        if self.known is None or not self.known.size:
            return None
        count, table = len(self.points), self.known
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise InputError(
                "FieldPrior: known must have rows [index, value] or [index, value, std], not the "
                f"shape {table.shape}."
            )
        places, values, std = np.pad(table, ((0, 0), (0, 3 - table.shape[1]))).T
        if len(wrong := np.flatnonzero(~np.isin(places, np.arange(count)) | (std < 0))):
            raise InputError(
                f"FieldPrior: known[{wrong[0]}] is {table[wrong[0]].tolist()}. Its index must be a "
                f"whole number from 0 to {count - 1}, and its std at least 0."
            )
        indices = places.astype(np.intp)
        lower, upper = self._limits
        check_inside(values, lower[indices], upper[indices], "FieldPrior: a known value")
        size = self.std or np.ptp(values) or np.abs(values).max() or 1.0
        rows = sparse.eye_array(count, format="csr")[indices]
        return Known(rows, values, np.where(std > 0, std, _EXACT * size))
