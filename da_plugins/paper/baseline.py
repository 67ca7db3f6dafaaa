"""The run that any filter must beat."""

import math
from typing import ClassVar

import attrs
from numpy.random import Generator

from da_core import Analysis, AnalysisScheme, Ensemble, Observation


@attrs.frozen
class NoAssimilation(AnalysisScheme):
    """Ignores the readings. A filter that does no better than this has diverged."""

    check_tolerance: ClassVar[float] = math.inf  # It is not meant to match the Kalman filter.

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        return Analysis(ensemble)
