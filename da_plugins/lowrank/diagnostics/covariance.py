"""The covariance of the state with the readings, against their distance."""

import contextlib
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, Cycle, InputError, Observation, Outputs
from da_plugins.lowrank.diagnostics.schedule import Scheduled, checked

if TYPE_CHECKING:
    import xarray as xr


def cross_covariance(ensemble: ArrayLike, observation: Observation) -> tuple[Array, Array | None]:
    """The sample covariance of each state component with each reading, and their distance.

    Both have the shape (state, sensors). The distances are `None` if the operator has none.
    """
    members = checked(ensemble)
    predicted = observation.predict(members)
    anomalies = members - members.mean(axis=0)
    covariance = anomalies.T @ (predicted - predicted.mean(axis=0)) / (len(members) - 1)
    with contextlib.suppress(InputError):  # How an operator says that it has no distances.
        distances = observation.operator.state_distances(members, observation.time)
        return covariance, np.asarray(distances, dtype=np.float64)
    return covariance, None


@attrs.frozen(eq=False)
class CrossCovariance(Scheduled):
    """Records the forecast's `cross_covariance` over (time, state, sensor).

    If the operator has distances, it adds them as `cross_distance`. Distance localization suits a
    problem only if the first falls to nothing as the second grows.

    Args:
        every: Record after this many cycles. Those between hold NaN.
        times: Instead, record the cycles at these times.
    """

    def record(self, cycle: Cycle) -> Outputs:
        if not self._due(cycle):
            return {}
        covariance, distances = cross_covariance(cycle.forecast, cycle.observation)
        outputs = {"cross_covariance": (("state", "sensor"), covariance)}
        if distances is not None:
            outputs["cross_distance"] = ("state", "sensor"), distances
        return outputs

    def summarize(self, result: "xr.Dataset") -> Outputs:
        self._warn_of_gaps(result)
        return {}
