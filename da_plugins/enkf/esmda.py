"""The ensemble smoother with multiple data assimilation."""

import math
import warnings
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    AnalysisScheme,
    Belief,
    EllidaWarning,
    Ensemble,
    FilterError,
    Inflation,
    Link,
    Observation,
    fields,
)
from da_core.algebra import (
    Forecast,
    check_inflation,
    inflated,
    perturbations,
    perturbed_weights,
    recombine,
)
from da_plugins.enkf.smoothing import following_link


@attrs.frozen
class ESMDA(AnalysisScheme):
    """Several stochastic updates, each with wider noise (Emerick and Reynolds 2013).

    Their weights 1 / α, on noise covariances α R, add up to 1, so the readings count once. The
    operator is evaluated anew for each, which suits nonlinear inverse problems. Before each, the
    members are moved into the model's valid set.

    Args:
        iterations: The number of updates.
        growth: Each update's weight over that of the one before. With a value above 1 the first
            steps are the most careful, which helps when the readings are precise.
        inflation: A factor on the analysis anomalies, or an inflation rule. It acts once.
    """

    iterations: int = attrs.field(default=4, validator=fields.count(at_least=1))
    growth: float = attrs.field(default=1.0, validator=fields.number(at_least=1))
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = present = Forecast.of(ensemble, observation)
        weights = [float(self.growth) ** -left for left in reversed(range(self.iterations))]
        for index, weight in enumerate(weights):
            if index:
                present = _readable(observation.constrain(ensemble), present.ensemble, observation)
            scale = math.sqrt(weight / sum(weights))
            draws = perturbations(rng, present.ensemble, observation)
            factors = perturbed_weights(
                scale * present.responses, scale * present.innovation, draws
            )
            ensemble = recombine(present.ensemble, *factors)
        return inflated(self, forecast, ensemble)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        return following_link(self.inflation, before, after, notes)


def _readable(ensemble: Ensemble, before: Ensemble, observation: Observation) -> Forecast:
    """A member for which a simulator fails goes back to where it was `before` the last update."""
    try:
        return Forecast.of(ensemble, observation)
    except FilterError:
        failed = ~np.isfinite(observation.predict(ensemble).sum(axis=1))
        if not 0 < 2 * failed.sum() <= len(failed):
            raise
    text = f"ESMDA: {failed.sum()} of {len(failed)} members had no readings after an update"
    warnings.warn(f"{text}, which they skip.", EllidaWarning, stacklevel=3)
    return Forecast.of(np.where(failed[:, None], before, ensemble), observation)
