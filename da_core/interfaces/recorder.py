"""The interface of a recorder, which adds outputs to a result."""

from abc import ABC
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs

from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.finding import Finding
from da_core.interfaces.observation import Observation
from da_core.interfaces.outlook import Outlook

if TYPE_CHECKING:
    import xarray as xr


@attrs.define(eq=False)
class Cycle:
    """One finished cycle, as `Filter.step` returns it and as recorders see it.

    Args:
        index: The number of cycles before this one.
        time: The observation's time.
        observation: The observation as given, with its missing and withheld readings.
        forecast: The ensemble before the update.
        ensemble: The ensemble after it.
        mean: The mean of `ensemble`.
        spread: Its standard deviation.
        predicted: The operator at `mean`.
        diagnostics: The scheme's diagnostics.
        truth: The true state, in a twin experiment.
        outlook: What the analysis implies for other operators and for later times.
        recorded: What the scheme and the recorders so far have recorded of it, if there are any.
    """

    index: int
    time: float
    observation: Observation
    forecast: Ensemble
    ensemble: Ensemble
    mean: Array
    spread: Array
    predicted: Array
    diagnostics: Outputs
    truth: Array | None
    outlook: Outlook | None = attrs.field(default=None, repr=False)
    recorded: Outputs | None = attrs.field(default=None, init=False, repr=False)


class Recorder(ABC):  # noqa: B024 - a subclass needs only one of the methods.
    """Adds outputs to a result, beside any scheme.

    An output is a number, an array, or a pair (dimension names, array). A recorder keeps nothing
    between calls, so a resumed run records what an unbroken one does.

    >>> from da_core import GaussianNoise, MatrixOperator, Observation, StaticModel, assimilate
    >>> from da_plugins.enkf import ETKF
    >>> class Highest(Recorder):
    ...     def record(self, cycle):
    ...         return {"highest": cycle.ensemble.max()}
    >>> reading = Observation(0, [3.0], MatrixOperator([[1.0]]), GaussianNoise(std=1.0))
    >>> parts = StaticModel(), ETKF(), [[-1.0], [1.0]], [reading]
    >>> assimilate(*parts, recorders=[Highest()])["highest"].values.round(2)
    array([2.58])
    """

    def record(self, cycle: Cycle) -> Outputs:
        """Outputs of one cycle. They gain a `time` dimension, with NaN where a cycle gives none."""
        return {}

    def record_beyond(self, outlook: Outlook) -> Outputs:
        """Outputs that follow from a finished run's last analysis, such as a forecast."""
        return {}

    def summarize(self, result: "xr.Dataset") -> Outputs:
        """Outputs of the whole run. The numbers among them reach `--json` and `runs.csv`."""
        return {}

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        """Findings to add to the verdict of a finished run. `result` has its summary."""
        return ()
