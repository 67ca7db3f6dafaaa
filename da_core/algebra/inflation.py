"""Inflation, which widens an analysis to make up for sampling error and model error."""

import math
from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from da_core import fields
from da_core.algebra import kernels
from da_core.algebra.forecast import Forecast, centre
from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.scheme import Analysis, AnalysisScheme

_ROUNDING = 1e-9  # A variance that changes by a smaller share than this has been left as it was.
_CHANCE = 1e-3  # How often a component may pass for correlated with a sensor when it is not.
_BLOCK = 2**20  # The correlations that are held at one time.


class Inflation(ABC):
    """A rule that chooses the factor on the analysis anomalies, for a scheme's `inflation`."""

    @abstractmethod
    def choose(self, forecast: Forecast, analysis: Ensemble) -> "tuple[float | Array, Inflation]":
        """The factor, one for all components or one for each, and the rule for the next cycle."""


@attrs.frozen
class RelaxToPriorSpread(Inflation):
    """Give back part of the spread that the update took (Whitaker and Hamill 2012).

    Components that the readings do not touch are left alone.

    Args:
        relaxation: The part to give back, from 0 to 1.
    """

    relaxation: float = attrs.field(default=0.5, validator=fields.number(at_least=0, at_most=1))

    def choose(self, forecast: Forecast, analysis: Ensemble) -> tuple[Array, Inflation]:
        before = np.linalg.norm(centre(forecast.ensemble)[1], axis=0)
        after = np.linalg.norm(centre(analysis)[1], axis=0)
        ratio = np.divide(before, after, out=np.ones_like(after), where=after > 0)
        return 1 + self.relaxation * (ratio - 1), self


@attrs.frozen
class AdaptiveInflation(Inflation):
    """A factor that follows the size of the innovations (after Miyoshi 2011).

    It rises while innovations are larger than the spread and the noise explain, and falls towards
    1 while they are smaller. It trusts the stated noise: too low a noise gives too high a factor.

    Each component gets the factor to the power of its share in the readings' information, as
    `informed` gives it, so one that the readings say nothing of keeps its spread.

    Args:
        factor: The present factor. The scheme's successor carries the next one.
        drift: How far the squared factor is expected to change in a cycle.
        maximum: The largest factor.
    """

    factor: float = attrs.field(default=1.0, validator=fields.number(at_least=1))
    drift: float = attrs.field(default=0.04, validator=fields.number(above=0))
    maximum: float = attrs.field(default=1.5, validator=fields.number(at_least=1))

    def choose(self, forecast: Forecast, analysis: Ensemble) -> tuple[Array, Inflation]:
        following = self._following(forecast)
        return following.factor ** informed(forecast, analysis), following

    def _following(self, forecast: Forecast) -> "AdaptiveInflation":
        b, innovation = forecast.responses, forecast.innovation
        gram = b @ b.T if len(b) < b.shape[1] else b.T @ b
        signal, sensors = float(gram.trace()), len(innovation)
        if not 0 < signal < 1e100:
            return self
        # The squared innovation has the mean d + signal and the variance 2 tr (I + BᵀB)².
        excess = float(innovation @ innovation) - sensors - signal
        variance = 2 * (sensors + 2 * signal + float(np.vdot(gram, gram)))
        slope = self.drift**2 * signal
        change = slope * excess / (slope * signal + variance)
        factor = min(self.factor * math.sqrt(max(1 + change, 0.0)), self.maximum)
        return attrs.evolve(self, factor=max(factor, 1.0))


def informed(forecast: Forecast, analysis: Ensemble) -> Array:
    """How far the readings inform each component: 1 in full, and 0 not at all.

    It is the update's reduction of the component's log variance, over the largest such reduction.
    Inflation in that proportion lets no spread grow while the best-informed one holds steady. A
    stochastic update may widen a component by chance. Its share is then below 0, since leaving
    those cycles out would let the others add up.

    A component with a small spread is reduced little even by a sensor that reads it. So one that is
    correlated with a sensor beyond chance has at least its squared correlation's excess over that
    level, scaled to end at 1.
    """
    logs, _, largest = kernels.shrinkage(forecast.ensemble, analysis)
    shares = logs / largest if largest > _ROUNDING else np.zeros(len(logs))
    states, sensors = _unit_columns(centre(forecast.ensemble)[1]), _unit_columns(forecast.responses)
    # Among M independent draws, P(ρ² > c) is about (1 − c)^((M − 2) / 2).
    room = (_CHANCE / sensors.shape[1]) ** (2 / max(len(states) - 2, 1))
    width = max(1, _BLOCK // sensors.shape[1])
    for start in range(0, len(shares), width):
        part = slice(start, start + width)
        excess = 1 - (1 - np.square(sensors.T @ states[:, part]).max(axis=0)) / room
        np.maximum(shares[part], np.minimum(excess, 1.0), out=shares[part], where=excess > 0)
    return shares


def _unit_columns(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1.0))


def inflation_factor(
    rule: float | Inflation, forecast: Forecast, analysis: Ensemble
) -> tuple[float | Array, float | Inflation]:
    """The factor on the analysis anomalies for a scheme's `inflation`, and that of the next cycle.

    A number is the factor for every component, but for those that the update passed over: the ones
    whose spread it left as it was, while it changed another's.
    """
    if isinstance(rule, Inflation):
        return rule.choose(forecast, analysis)
    if rule == 1:
        return rule, rule
    logs, least, largest = kernels.shrinkage(forecast.ensemble, analysis)
    if largest < _ROUNDING or least > _ROUNDING * largest:
        return rule, rule
    return np.where(np.abs(logs) > _ROUNDING * largest, rule, 1.0), rule


def check_inflation(owner: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    """The validator of a scheme's `inflation` field: a factor above 0, or an `Inflation`."""
    if not isinstance(value, Inflation):
        fields.number(above=0)(owner, field, value)


def inflated(
    scheme: AnalysisScheme,
    forecast: Forecast,
    ensemble: Ensemble,
    diagnostics: Outputs | None = None,
) -> Analysis:
    """The `Analysis` of an attrs scheme that has an `inflation` field, with that applied.

    A rule's mean factor becomes the diagnostic `inflation`, and a rule that adapts goes into the
    successor.
    """
    rule = scheme.inflation  # type: ignore[attr-defined]
    diagnostics = diagnostics or {}
    if rule == 1:
        return Analysis(ensemble, diagnostics)
    factor, following = inflation_factor(rule, forecast, ensemble)
    if not isinstance(rule, Inflation):
        return Analysis(_widened(ensemble, factor), diagnostics)
    successor = None if following is rule else attrs.evolve(scheme, inflation=following)  # type: ignore[misc]
    diagnostics = {**diagnostics, "inflation": float(np.mean(factor))}
    return Analysis(_widened(ensemble, factor), diagnostics, successor)


def _widened(ensemble: Ensemble, factor: float | Array) -> Ensemble:
    mean, result = centre(ensemble)
    result *= factor * math.sqrt(len(ensemble) - 1)
    result += mean
    return result
