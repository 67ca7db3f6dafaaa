"""Initial ensembles: a box, and those of the two examples in Le Provost et al. (2022)."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array, Covariance, DiagonalCovariance, Ensemble, InputError, Prior, fields
from da_plugins.vortex.flow import Flow

_CLIPPED = 0.995  # The variance of a standard normal draw that is clipped at 3.
_FIVE_VORTICES = ((-2.0, 0.3), (-1.9, 1.9), (-1.8, 1.1), (-1.3, 1.4), (-1.4, 0.8))


def _positions(value: Any) -> Array:
    return fields.array(value, "RingPrior: positions", "vortices", 2)


def _centre(value: Any) -> tuple[float, float]:
    x, y = fields.array(value, "PatchPrior: centre", 2).tolist()
    return x, y


def _range(value: Any, field: "attrs.Attribute[Any]") -> tuple[float, float]:
    low, high = fields.array(value, f"BoxPrior: {field.name}", 2).tolist()
    if not low < high:
        raise InputError(
            f"BoxPrior: {field.name} = [{low:g}, {high:g}] leaves the box empty. Give [low, high], "
            "with low below high."
        )
    return low, high


_RANGE = attrs.Converter(_range, takes_field=True)


@attrs.frozen
class BoxPrior(Prior):
    """Each vortex is anywhere in a box, for when there is no first guess. Use `lowrank.mixture`.

    Args:
        flow: Gives the number of vortices. The part of the box that lies in its wall or its
            cylinder is left out.
        x: The range [low, high] of each vortex's x.
        y: That of its y.
        circulation: That of its circulation, and of the flux of any source.

    >>> BoxPrior(Flow(2), [-1, 1], [0, 2], [-1, 1]).sample(5, np.random.default_rng(0)).shape
    (5, 6)
    """

    flow: Flow = attrs.field(validator=fields.instance(Flow))
    x: tuple[float, float] = attrs.field(converter=_RANGE)  # type: ignore[misc]
    y: tuple[float, float] = attrs.field(converter=_RANGE)  # type: ignore[misc]
    circulation: tuple[float, float] = attrs.field(converter=_RANGE)  # type: ignore[misc]

    def __attrs_post_init__(self) -> None:
        x, y = np.meshgrid(*(np.linspace(*ends, 101) for ends in (self.x, self.y)))
        if self._in_fluid(x + 1j * y).mean() < 0.001:
            raise InputError(
                f"BoxPrior: the box x = {list(self.x)}, y = {list(self.y)} is empty of fluid, "
                f"since it lies in the {self.flow.boundary}. The fluid is at y > 0 beside a wall, "
                "and outside the circle of radius 1 around a cylinder."
            )

    def sample(self, members: int, rng: Generator) -> Ensemble:
        shape = members, self.flow.size
        z, wanted = np.zeros(shape, np.complex128), np.ones(shape, np.bool_)
        while count := int(wanted.sum()):
            z[wanted] = rng.uniform(*self.x, count) + 1j * rng.uniform(*self.y, count)
            wanted = ~self._in_fluid(z)
        return _states(z, rng.uniform(*self.circulation, shape))

    def _in_fluid(self, z: NDArray[np.complex128]) -> NDArray[np.bool_]:
        if self.flow.boundary == "cylinder":
            return np.abs(z) > 1
        return z.imag > (0 if self.flow.boundary == "wall" else -np.inf)


@attrs.frozen(eq=False)
class RingPrior(Prior):
    """Each vortex lies on a fuzzy ring around its nominal position, at a uniform angle.

    The defaults are the paper's five vortices, as its code draws them.

    Args:
        positions: The nominal positions (vortices, 2), or a file with the columns x and y.
        radius: The ring's mean radius.
        radius_std: The radius's standard deviation. Draws are clipped at three of them.
        circulation: The mean of a normal draw, whose size is the circulation. The circulation has
            the sign of this mean.
        circulation_std: That draw's standard deviation.
    """

    positions: Array = attrs.field(
        default=_FIVE_VORTICES, converter=_positions, metadata={"columns": ("x", "y")}
    )
    radius: float = attrs.field(default=0.05, validator=fields.number(at_least=0))
    radius_std: float = attrs.field(default=0.05 / 3, validator=fields.number(at_least=0))
    circulation: float = attrs.field(default=0.4, validator=fields.number())
    circulation_std: float = attrs.field(default=0.1, validator=fields.number(at_least=0))

    @property
    def mean(self) -> Array:
        size = math.copysign(self._circulation_moments[0], self.circulation)
        return np.column_stack([self.positions, np.full(len(self.positions), size)]).ravel()

    @property
    def covariance(self) -> Covariance:
        shift = math.sqrt((self.radius**2 + _CLIPPED * self.radius_std**2) / 2)
        std = shift, shift, self._circulation_moments[1]
        return DiagonalCovariance(np.tile(std, len(self.positions)))

    @property
    def _circulation_moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of the folded normal distribution."""
        mean, std = abs(self.circulation), self.circulation_std
        if (ratio := mean / std if std else math.inf) > 8:
            return mean, std
        size = std * math.sqrt(2 / math.pi) * math.exp(-(ratio**2) / 2)
        size += mean * math.erf(ratio / math.sqrt(2))
        return size, math.sqrt(mean**2 + std**2 - size**2)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        shape = members, len(self.positions)
        radius = self.radius + self.radius_std * rng.standard_normal(shape).clip(-3, 3)
        shift = radius * np.exp(1j * rng.uniform(0, 2 * np.pi, shape))
        circulation = rng.normal(self.circulation, self.circulation_std, shape)
        nominal = self.positions[:, 0] + 1j * self.positions[:, 1]
        return _states(nominal + shift, np.copysign(circulation, self.circulation))


@attrs.frozen
class PatchPrior(Prior):
    """A round patch of uniform vorticity: one blob at its centre, and 8i blobs on ring i.

    The defaults are the paper's viscous patch.

    Args:
        flow: Its number of vortices sets the number of rings: 1, 9, 25, 49, 81, ….
        centre: The patch's centre (x, y).
        radius: The patch's radius. The rings are radius / (rings + ½) apart.
        circulation: The whole patch's circulation, which the blobs share equally.
        shift: The standard deviation of each blob's displacement, as a share of the distance
            between rings. Its direction is uniform.
        circulation_std: The standard deviation of each blob's circulation.
    """

    flow: Flow = attrs.field(validator=fields.instance(Flow))
    centre: tuple[float, float] = attrs.field(default=(0.0, 0.6), converter=_centre)
    radius: float = attrs.field(default=0.5, validator=fields.number(above=0))
    circulation: float = attrs.field(default=6.0, validator=fields.number())
    shift: float = attrs.field(default=0.1, validator=fields.number(at_least=0))
    circulation_std: float = attrs.field(default=0.01, validator=fields.number(at_least=0))

    def __attrs_post_init__(self) -> None:
        if self.flow.sources or (2 * self._rings + 1) ** 2 != self.flow.vortices:
            raise InputError(
                "PatchPrior: the flow needs 1, 9, 25, 49, 81, … vortices (an odd number, squared) "
                f"and no sources. It has {self.flow.vortices} and {self.flow.sources}."
            )

    @property
    def mean(self) -> Array:
        shares = np.full((1, self.flow.vortices), self.circulation / self.flow.vortices)
        return np.ravel(_states(self._places(np.zeros(shares.shape)), shares))

    @property
    def covariance(self) -> Covariance:
        shift = self.shift * self.radius / (self._rings + 0.5) / math.sqrt(2)
        return DiagonalCovariance(np.tile([shift, shift, self.circulation_std], self.flow.vortices))

    def sample(self, members: int, rng: Generator) -> Ensemble:
        shape = members, self.flow.vortices
        shift = rng.normal(0, self.shift, shape) * np.exp(1j * rng.uniform(0, np.pi, shape))
        circulation = rng.normal(self.circulation / self.flow.vortices, self.circulation_std, shape)
        return _states(self._places(shift), circulation)

    def _places(self, shift: NDArray[np.inexact]) -> NDArray[np.complex128]:
        """Those of the blobs, each shifted by a share of the distance between rings."""
        rings = [
            ring * np.exp(2j * np.pi * np.arange(8 * ring) / (8 * ring))
            for ring in range(1, self._rings + 1)
        ]
        gap = self.radius / (self._rings + 0.5)
        return np.asarray(
            complex(*self.centre) + gap * (np.concatenate([np.zeros(1), *rings]) + shift)
        )

    @property
    def _rings(self) -> int:
        return int(self.flow.vortices**0.5) // 2


def _states(z: NDArray[np.complex128], circulation: Array) -> Ensemble:
    return np.stack([z.real, z.imag, circulation], axis=-1).reshape(len(z), 3 * z.shape[1])
