"""The interface of an analysis scheme, which moves an ensemble towards the readings."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
from numpy.random import Generator

from da_core.arrays import Ensemble, Outputs
from da_core.interfaces.finding import Finding
from da_core.interfaces.observation import Observation

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False)
class Analysis:
    """What an update returns.

    Args:
        ensemble: The updated members.
        diagnostics: Numbers or arrays, which the result stores by name for each cycle.
        successor: The scheme for the next cycle, if this one adapts. It may differ only in fields
            that hold numbers or arrays, so that a checkpoint can store them.
    """

    ensemble: Ensemble
    diagnostics: Outputs = attrs.field(factory=dict)
    successor: "AnalysisScheme | None" = None


class AnalysisScheme(ABC):
    """Turns a forecast ensemble and an observation into an analysis ensemble."""

    @abstractmethod
    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        """The analysis. The filter passes finite members and at least one reading, none missing."""

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        """Findings to add to the verdict of a finished run. `result` has its summary."""
        return ()
