"""Inflation, which widens an analysis to make up for sampling error and model error."""

import math
from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from da_core import fields
from da_core.algebra.forecast import Forecast, centre
from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.scheme import Analysis, AnalysisScheme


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

    Args:
        factor: The present factor. The scheme's successor carries the next one.
        drift: How far the squared factor is expected to change in a cycle.
        maximum: The largest factor.
    """

    factor: float = attrs.field(default=1.0, validator=fields.number(at_least=1))
    drift: float = attrs.field(default=0.04, validator=fields.number(above=0))
    maximum: float = attrs.field(default=1.5, validator=fields.number(at_least=1))

    def choose(self, forecast: Forecast, analysis: Ensemble) -> tuple[float, Inflation]:
        b, innovation = forecast.responses, forecast.innovation
        gram = b @ b.T if len(b) < b.shape[1] else b.T @ b
        signal, sensors = float(gram.trace()), len(innovation)
        if not 0 < signal < 1e100:
            return self.factor, self
        # The squared innovation has the mean d + signal and the variance 2 tr (I + BᵀB)².
        excess = float(innovation @ innovation) - sensors - signal
        variance = 2 * (sensors + 2 * signal + float(np.vdot(gram, gram)))
        slope = self.drift**2 * signal
        change = slope * excess / (slope * signal + variance)
        factor = min(self.factor * math.sqrt(max(1 + change, 0.0)), self.maximum)
        factor = max(factor, 1.0)
        return factor, attrs.evolve(self, factor=factor)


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
    if not isinstance(rule, Inflation):
        return Analysis(ensemble if rule == 1 else _widened(ensemble, rule), diagnostics)
    factor, following = rule.choose(forecast, ensemble)
    successor = None if following is rule else attrs.evolve(scheme, inflation=following)  # type: ignore[misc]
    diagnostics = {**diagnostics, "inflation": float(np.mean(factor))}
    return Analysis(_widened(ensemble, factor), diagnostics, successor)


def _widened(ensemble: Ensemble, factor: float | Array) -> Ensemble:
    mean, result = centre(ensemble)
    result *= factor * math.sqrt(len(ensemble) - 1)
    result += mean
    return result
