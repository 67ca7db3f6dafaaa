"""The prior of the ground, with all that is known of it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy import sparse

from da_core import Array, Ensemble, InputError, Outputs, Prior, fields
from da_core.algebra import FactorSum
from da_plugins.elliptic.ground.knowledge import Boundary, Log, read_boundary, read_logs
from da_plugins.elliptic.ground.operator import Ground
from da_plugins.elliptic.ground.terms import Terms
from da_plugins.elliptic.ground.water import as_water
from da_plugins.elliptic.surveys.layout import Water
from da_plugins.inverse import Field, Known, SoftBounds

_WATER_ERROR = 0.01  # of a stated ln(resistivity)
_KNEE = 0.1  # The width of the bend at a bound, in ln(resistivity).


def _paths(value: Any) -> tuple[Path, ...]:
    return tuple(map(Path, value if isinstance(value, list | tuple) else [value]))


def _bounds(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    if np.shape(value) != (2,) or not 0 <= value[0] < value[1]:
        raise InputError(
            f"bounds must be the least and the most resistivity in Ω·m, as in [1, 1e4], not "
            f"{np.asarray(value).tolist()!r:.60}."
        )
    return float(value[0]), float(value[1])


@attrs.frozen(eq=False)
class GroundPrior(Prior):
    """ln(resistivity) as a sum of random fields: topsoil, bodies, layers and sharp boundaries.

    `elliptic.inversion` starts from these values, and then learns each field's size from the data.
    Only that scheme heeds the logs and the water's resistivity.

    Args:
        operator: The ground, whose grid the fields are on.
        resistivity: The median, in Ω·m.
        std: The standard deviation of the logarithm about the ground's own mean.
        log: Tables of borehole logs, with the columns x, z, resistivity, and perhaps y and error.
            The error is the standard deviation of ln(resistivity), and is 0.2 by default.
        interface: Tables of the points x, z and perhaps y of known boundaries, one to a table.
        water: The `level` of water on the ground, and its `resistivity` if that is known.
        bounds: The least and the most resistivity of the ground, in Ω·m.
    """

    operator: Ground = attrs.field(validator=fields.instance(Ground))
    resistivity: float = attrs.field(default=100.0, validator=fields.number(above=0))
    std: float = attrs.field(default=1.0, validator=fields.number(above=0, at_most=10))
    log: Path | Sequence[Path] = attrs.field(
        default=(), kw_only=True, converter=_paths, metadata=fields.ADDED
    )
    interface: Path | Sequence[Path] = attrs.field(
        default=(), kw_only=True, converter=_paths, metadata=fields.ADDED
    )
    water: Water | Mapping[str, float] | None = attrs.field(
        default=None, kw_only=True, converter=as_water, metadata=fields.ADDED
    )
    bounds: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, converter=_bounds, metadata=fields.ADDED
    )

    def __attrs_post_init__(self) -> None:
        if self.water not in (None, self._water):
            raise InputError(
                f"the prior has {self.water}, but its operator has {self._water or 'none'}. Water "
                "changes the readings, so give it to the operator: Ground(survey, water=...)."
            )
        low, high = self.bounds or (0, math.inf)
        for log in self.logs:
            beyond = np.abs(log.values - np.log(np.exp(log.values).clip(low, high))) / log.errors
            if beyond.max() > 3:
                raise InputError(
                    f"{log.path} has {np.exp(log.values[beyond.argmax()]):.4g} Ω·m, which is "
                    f"outside the bounds, {low:g} to {high:g}. Correct it, or widen them."
                )
        _ = self.terms  # This reads the boundaries.

    @cached_property
    def logs(self) -> list[Log]:
        return [log for path in _paths(self.log) for log in read_logs(path, self.operator._cells)]

    @cached_property
    def boundaries(self) -> list[Boundary]:
        return [read_boundary(path, self.operator._cells) for path in _paths(self.interface)]

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.operator._cells, self.std, self.boundaries)

    @cached_property
    def covariance(self) -> FactorSum:
        terms = self.terms.smooth
        return FactorSum([term.part for term in terms], [term.variance for term in terms])

    def sample(self, members: int, rng: Generator) -> Ensemble:
        drawn = math.log(self.resistivity) + self.covariance.draws(members, rng)
        if self._water is not None and self._water.resistivity is not None:
            drawn[:, -1] = math.log(self._water.resistivity)
        return drawn if self.limits is None else self.limits.state(drawn)

    def hypotheses(self, level: float) -> list[Field]:
        """The rival priors of a first survey, about this ln(resistivity)."""
        mean = np.full(self.operator.state_size, level)
        if self.limits is not None:
            margin = np.minimum(3 * _KNEE, (self.limits.upper - self.limits.lower) / 2)
            mean = mean.clip(self.limits.lower + margin, self.limits.upper - margin)
        if self._water is not None and self._water.resistivity is not None:
            mean[-1] = math.log(self._water.resistivity)
        fields = self.terms.hypotheses(mean)
        return [attrs.evolve(field, known=self._known, bounds=self.limits) for field in fields]

    def change(self, reference: Array, size: float) -> Field:
        """The prior of a later survey, whose readings have changed by about `size`."""
        latent = reference if self.limits is None else self.limits.latent(reference)
        return attrs.evolve(self.terms.change(latent, size), bounds=self.limits)

    def metadata(self) -> Outputs:
        """The logs and the boundaries, for the picture. A row of NaN ends each boundary."""
        outputs: dict[str, Any] = {}
        if self.logs:
            nodes = self.operator.nodes
            points = [
                np.c_[[x.points[0, :-1]] * len(x.cells), nodes[x.cells, -1]] for x in self.logs
            ]
            values = np.concatenate([log.values for log in self.logs])
            outputs["log_points"] = ("log_point", "mesh_axis"), np.vstack(points)
            outputs["log_resistivity"] = "log_point", np.exp(values)
        if self.boundaries:
            ended = [np.vstack([x.points, np.nan * x.points[0]]) for x in self.boundaries]
            outputs["interface_points"] = ("interface_point", "mesh_axis"), np.vstack(ended)
        return outputs

    @cached_property
    def limits(self) -> SoftBounds | None:
        """The bounds, which do not hold for the water."""
        if self.bounds is None:
            return None
        low, high = np.log(np.clip(self.bounds, 1e-20, 1e20))
        is_ground = np.arange(self.operator.state_size) < math.prod(self.operator._cells.shape)
        knee = min(_KNEE, (high - low) / 10)
        return SoftBounds(np.where(is_ground, low, -50.0), np.where(is_ground, high, 50.0), knee)

    @property
    def _water(self) -> Water | None:
        return self.operator._cells.grid.survey.water

    @cached_property
    def _known(self) -> Known | None:
        size = self.operator.state_size
        parts = [log.whitened(size) for log in self.logs]
        if self._water is not None and self._water.resistivity is not None:
            row = sparse.eye_array(1, size, k=size - 1) / _WATER_ERROR
            parts.append((row, np.log([self._water.resistivity]) / _WATER_ERROR))
        if not parts:
            return None
        values = np.concatenate([values for _, values in parts])
        rows = sparse.vstack([rows for rows, _ in parts], format="csr")
        return Known(rows, values, np.ones(len(values)))
