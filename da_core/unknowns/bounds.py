"""Keeping parameters within their bounds, by estimating an unbounded coordinate of each.

With one bound b, a parameter is b ± exp(u). With two, it is low + (high − low) / (1 + exp(−u)).
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.errors import InputError

_NODES = np.linspace(-7, 7, 281)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_LARGEST_EXPONENT = 200.0


@attrs.frozen(eq=False)
class Bounds:
    """The bounds of the parameters in some `columns` of a row of coordinates."""

    columns: slice
    low: float
    high: float

    def values(self, coordinates: Array) -> Array:
        """The parameters that coordinates stand for."""
        low, high = self.low, self.high
        if low == -math.inf and high == math.inf:
            return coordinates
        if math.isfinite(high - low):
            share = 0.5 + 0.5 * np.tanh(coordinates / 2)
            return np.minimum(low + (high - low) * share, high)
        distance = np.exp(np.minimum(coordinates, _LARGEST_EXPONENT))
        return low + distance if high == math.inf else high - distance

    def slopes(self, coordinates: Array) -> Array:
        """The derivative of `values`."""
        low, high, values = self.low, self.high, self.values(coordinates)
        if math.isfinite(high - low):
            return (values - low) * (high - values) / (high - low)
        if self.is_open:
            return np.ones(coordinates.shape)
        return values - (low if high == math.inf else high)

    @property
    def is_open(self) -> bool:
        return self.low == -math.inf and self.high == math.inf

    def moments(self, centre: Array, width: Array) -> tuple[Array, Array]:
        """The parameters' mean and standard deviation, for Gaussian coordinates."""
        if self.is_open:
            return centre, width
        values = self.values(centre[:, None] + width[:, None] * _NODES)
        mean = np.clip(values @ _WEIGHTS, self.low, self.high)
        return mean, np.sqrt((values - mean[:, None]) ** 2 @ _WEIGHTS)

    def gaussian(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """The inverse of `moments`."""
        low, high = self.low, self.high
        check_inside(mean, low, high)
        if self.is_open:
            return mean, std
        if math.isfinite(high - low):
            pairs = list(zip(mean.tolist(), std.tolist(), strict=True))
            solved = {pair: self._between(*pair) for pair in set(pairs)}
            centre, width = np.array([solved[pair] for pair in pairs]).T
            return centre, width
        distance = mean - low if high == math.inf else high - mean
        variance = np.log1p((std / distance) ** 2)
        return np.log(distance) - variance / 2, np.sqrt(variance)

    def _between(self, mean: float, std: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        def moments(centre: float, width: float) -> list[float]:
            return [x.item() for x in self.moments(np.array([centre]), np.array([width]))]

        def centre(width: float) -> float:
            return float(brentq(lambda u: moments(u, width)[0] - mean, -200, 200))

        # A wider coordinate would only pile the prior up at the two bounds.
        widest = 4.0
        if std >= (most := moments(centre(widest), widest)[1]):
            raise InputError(
                f"std is {std:g}, but a number of mean {mean:g} between {self.low:g} and "
                f"{self.high:g} can have at most {most:.3g}. Give a smaller std, or wider bounds."
            )
        width = float(brentq(lambda w: moments(centre(w), w)[1] - std, 0, widest, xtol=1e-300))
        return centre(width), width


def check_inside(mean: NDArray[np.float64], low: float, high: float) -> None:
    if (outside := (mean <= low) | (mean >= high)).any():
        raise InputError(
            f"its mean is {mean[outside][0]:g}, which is not inside the bounds "
            f"[{low:g}, {high:g}]. Widen the bounds, or give a `mean` strictly between them."
        )
