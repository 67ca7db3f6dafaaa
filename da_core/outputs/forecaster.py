"""A recorder of forecasts of the state."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from da_core.arrays import Outputs
from da_core.errors import InputError
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Cycle
from da_core.outputs.ahead import LookingAhead, check_name
from da_core.outputs.scores import score

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False)
class Forecaster(LookingAhead):
    """Records forecasts of the state and of the readings, with their spreads.

    With a `lead`, row i of `forecast_mean` and `forecast_spread` is for `time[i] + lead`, from the
    readings up to `time[i]`. With a `horizon`, `forecast_future_mean` and `forecast_future_spread`
    follow the last reading, over `forecast_future_time`.

    Args:
        name: The first word of its outputs.
        lead: How far ahead of each analysis to forecast.
        horizon: How far beyond the last reading to forecast.
        every: Forecast a `lead` ahead after this many cycles. Those between hold NaN.
        step: The time of one call of the model. By default it is that between the latest readings.

    >>> from da_core import GaussianNoise, LinearModel, MatrixOperator, Observation, assimilate
    >>> from da_plugins.lowrank import ExtendedKalman
    >>> reading = Observation(1, [8.0], MatrixOperator([[1.0]]), GaussianNoise(std=1e-6))
    >>> parts = LinearModel([[0.5]]), ExtendedKalman(), [[-9.0], [9.0]], [reading]
    >>> result = assimilate(*parts, recorders=[Forecaster(horizon=3)])
    >>> result["forecast_future_mean"].values.round(6).ravel()
    array([4., 2., 1.])
    """

    name: str = attrs.field(default="forecast", validator=check_name)

    def __attrs_post_init__(self) -> None:
        if self.lead is None and self.horizon is None:
            raise InputError(
                "a forecast needs a `lead`, the time ahead of each analysis, or a `horizon`, the "
                "time beyond the last reading. Give one, or both."
            )

    def record(self, cycle: Cycle) -> Outputs:
        if (later := self._later(cycle)) is None:
            return {}
        name, (mean, spread) = self.name, later.state()
        outputs = {f"{name}_mean": ("state", mean), f"{name}_spread": ("state", spread)}
        if len(cycle.observation.values):
            mean, spread = later.read(operator := cycle.observation.operator)
            outputs[f"{name}_readings"] = "sensor", mean
            outputs[f"{name}_readings_spread"] = "sensor", spread
            if (periods := operator.periods_of_readings(cycle.ensemble, cycle.time)) is not None:
                outputs[f"{name}_readings_period"] = "sensor", np.resize(periods, len(mean))
        return outputs

    def record_beyond(self, outlook: Outlook) -> Outputs:
        if self.horizon is None:
            return {}
        times, means, spreads = self._future(outlook, lambda later: later.state())
        name, dims = f"{self.name}_future", (f"{self.name}_future_time", "state")
        return {
            dims[0]: (dims[0], times),
            f"{name}_mean": (dims, means),
            f"{name}_spread": (dims, spreads),
        }

    def summarize(self, result: "xr.Dataset") -> Outputs:
        name, figures = self.name, dict[str, Any]()
        if self.lead is None:
            return figures
        if f"{name}_mean" in result and "truth" in result:
            found = score(result, f"{name}_mean", f"{name}_spread", "truth", self.lead, "mean")
            figures |= {f"{name}_{key}": value for key, value in found._asdict().items()}
        if (mean := f"{name}_readings") in result:
            found = score(result, mean, f"{mean}_spread", "observed", self.lead, "predicted")
            figures |= {f"{mean}_rmse": found.rmse, f"{mean}_held_rmse": found.held_rmse}
        return figures
