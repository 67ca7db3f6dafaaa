"""The list that tells a result's readers which of its variables are outputs and forecasts."""

from collections.abc import Iterable
from typing import Any

from da_core.interfaces.recorder import Recorder
from da_core.outputs.derived import DerivedOutput
from da_core.outputs.forecaster import Forecaster


def catalogue(recorders: Iterable[Recorder]) -> dict[str, dict[str, Any]]:
    """The kind and the lead of each, by name."""
    return {
        each.name: {
            "kind": "forecast" if isinstance(each, Forecaster) else "derived",
            "lead": each.lead and float(each.lead),
        }
        for each in recorders
        if isinstance(each, Forecaster | DerivedOutput)
    }
