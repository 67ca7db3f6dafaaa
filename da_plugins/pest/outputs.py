"""The posterior in PEST's own units, and as PEST++'s parameter ensemble."""

from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core import Cycle, InputError, Outputs, Recorder, replacing
from da_plugins.pest.control import Control
from da_plugins.pest.sections import pyemu


@attrs.frozen(eq=False)
class PestValues(Recorder):
    """Records the estimates in PEST's units as `value`, with `phi` and `parameter_ensemble`.

    Args:
        control: The set-up.
    """

    control: Control

    def record(self, cycle: Cycle) -> Outputs:
        return {"value": (("state",), self.control.parameters.values(cycle.mean))}

    def summarize(self, result: Any) -> Outputs:
        parameters, targets = self.control.parameters, self.control.targets
        misfits = targets.weights * (targets.values - result["predicted"].values[-1])
        draws = parameters.completed(parameters.values(result["ensemble"].values))
        return {
            "phi": float(np.sum(misfits[targets.weights > 0] ** 2)),
            "observation_weight": (("sensor",), targets.weights),
            "parameter": (("parameter",), np.array(parameters.names)),
            "parameter_ensemble": (("member", "parameter"), draws),
        }


def write_ensemble(result: Any, path: Path) -> None:
    """The posterior's draws of all parameters, in the binary form of PEST++."""
    if "parameter_ensemble" not in result:
        raise InputError(f"{path}: only a result of pest.calibrate has a parameter ensemble.")
    draws = result["parameter_ensemble"]
    rows, columns = list(map(str, range(len(draws)))), draws["parameter"].values.tolist()
    with replacing(path) as draft:
        pyemu().Matrix(draws.values.copy(), rows, columns).to_coo(str(draft))
