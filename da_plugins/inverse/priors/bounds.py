"""Bounds, as a smooth map from an unbounded Gaussian variable to the state."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr, ndtri

from da_core import Array, InputError

_NODES = 41
_TINY = 1e-300


@attrs.frozen(eq=False)
class Bounds(ABC):
    """Maps each component of a latent variable into the range from `lower` to `upper`."""

    lower: Array | float
    upper: Array | float

    @abstractmethod
    def state(self, latent: Array) -> Array:
        """The states, (…, state), of these latent values."""

    @abstractmethod
    def slope(self, latent: Array) -> Array:
        """The derivative of `state`."""

    @abstractmethod
    def latent(self, state: Array) -> Array:
        """The inverse of `state`. A value on or beyond a bound counts as just inside it."""

    def moments(self, mean: Array, spread: Array) -> tuple[Array, Array]:
        """The state's mean and spread for a Gaussian latent variable, by Gauss-Hermite's rule."""
        nodes, weights = hermegauss(_NODES)
        states, weights = self.state(mean + nodes[:, None] * spread), weights / weights.sum()
        centre = np.clip(weights @ states, self.lower, self.upper)
        return centre, np.sqrt(weights @ (states - centre) ** 2)


@attrs.frozen(eq=False)
class SoftBounds(Bounds):
    """The state is the latent value, but for a bend that is `knee` wide at each bound."""

    knee: Array | float

    def state(self, latent: Array) -> Array:
        below, above = self._excesses(latent)
        bends = np.log1p(np.exp(-np.abs(below))) - np.log1p(np.exp(-np.abs(above)))
        inside = np.clip(latent, self.lower, self.upper) + self.knee * bends
        return np.asarray(np.clip(inside, self.lower, self.upper))

    def slope(self, latent: Array) -> Array:
        below, above = self._excesses(latent)
        return np.asarray(expit(-below) - expit(above))

    def latent(self, state: Array) -> Array:
        state = np.clip(state, self.lower + 0.01 * self.knee, self.upper - 0.01 * self.knee)
        below, above = self._excesses(state)
        return np.asarray(state + self.knee * np.log(np.expm1(below) / np.expm1(above)))

    def _excesses(self, values: Array) -> tuple[Array, Array]:
        return (self.lower - values) / self.knee, (values - self.upper) / self.knee


@attrs.frozen(eq=False)
class CutBounds(Bounds):
    """Takes N(mean, std²) to the same Gaussian cut at the bounds, quantile for quantile."""

    mean: Array
    std: Array

    def state(self, latent: Array) -> Array:
        cut = self._quantiles((latent - self.mean) / self._scale)
        return np.asarray(np.clip(self.mean + self.std * cut, self.lower, self.upper))

    def slope(self, latent: Array) -> Array:
        scores = np.clip((latent - self.mean) / self._scale, -30, 30)
        return np.asarray(self._masses[1] * np.exp((self._quantiles(scores) ** 2 - scores**2) / 2))

    def latent(self, state: Array) -> Array:
        below, inside, _ = self._masses
        share = (ndtr((state - self.mean) / self._scale) - below) / inside
        return np.asarray(self.mean + self.std * ndtri(np.clip(share, 1e-6, 1 - 1e-6)))

    @property
    def _scale(self) -> Array:
        return np.where(self.std > 0, self.std, 1.0)

    @property
    def _masses(self) -> tuple[Array, Array, Array]:
        """The Gaussian's probability below, between and above the bounds."""
        below = ndtr((self.lower - self.mean) / self._scale)
        above = ndtr((self.mean - self.upper) / self._scale)
        return below, np.maximum(1 - below - above, _TINY), above

    def _quantiles(self, scores: Array) -> Array:
        """Each tail is taken from its own side, where small probabilities keep their digits."""
        below, inside, above = self._masses
        low, high = below + inside * ndtr(scores), above + inside * ndtr(-scores)
        cut = np.where(low < high, 1, -1) * ndtri(np.maximum(np.minimum(low, high), _TINY))
        return np.where(below + above > 0, cut, scores)


def checked_limits(lower: Any, upper: Any, size: int, owner: str) -> tuple[Array, Array]:
    """Both limits for each of `size` components. An infinite one is no limit."""
    try:
        low, high = (np.broadcast_to(np.asarray(each, float), size) for each in (lower, upper))
    except (TypeError, ValueError):
        raise InputError(
            f"{owner}: each bound must be a number, or one for each of the {size} components, not "
            f"{lower!r:.40} and {upper!r:.40}."
        ) from None
    if len(wrong := np.flatnonzero(~(low < high))):
        raise InputError(
            f"{owner}: the lower bound must be below the upper, but component {wrong[0]} has "
            f"{low[wrong[0]]:g} and {high[wrong[0]]:g}. Write inf for no bound."
        )
    return low, high


def check_inside(values: Array, lower: Array, upper: Array, what: str) -> None:
    if len(wrong := np.flatnonzero((values < lower) | (values > upper))):
        first = wrong[0]
        raise InputError(
            f"{what} is {values[first]:g} at entry {first}, which is outside its bounds, "
            f"{lower[first]:g} to {upper[first]:g}. Correct it, or widen them."
        )
