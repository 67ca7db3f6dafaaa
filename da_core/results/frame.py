"""The part of a result that does not grow with the run: labels, geometry, the last ensemble."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.arrays import Ensemble
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.scheme import AnalysisScheme
from da_core.interfaces.variables import CORE_NAMES, variable
from da_core.results.sensors import SensorRoll

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
"""The version of the result's layout."""


def frame(
    ensemble: Ensemble,
    sensors: SensorRoll,
    model: StateSpaceModel,
    operator: ObservationOperator | None,
    scheme: AnalysisScheme,
) -> "xr.Dataset":
    """A result with its labels and its fixed variables. `operator` is the run's first."""
    import xarray as xr

    size = ensemble.shape[1]
    coords: dict[str, Any] = {
        "state": np.arange(size) if model.state_names is None else _words(model.state_names),
        "sensor": sensors.coordinate(),
    }
    if model.state_units is not None:
        coords["state_units"] = ("state", _words(model.state_units))
    if sensors.unit_of:
        units = [sensors.unit_of.get(label, "") for label in sensors.column_of]
        coords["sensor_units"] = ("sensor", _words(units))
    variables: dict[str, Any] = {"ensemble": (("member", "state"), ensemble.copy())}
    if (withheld := sensors.withheld()) is not None:
        variables["withheld"] = ("sensor", withheld)

    outputs = {**model.metadata(), **({} if operator is None else operator.metadata())}
    if taken := outputs.keys() & CORE_NAMES:
        raise InputError(
            f'`metadata` returns "{min(taken)}", a name that is taken. Choose another.'
        )
    metadata = {name: _padded(name, x, len(sensors.column_of)) for name, x in outputs.items()}
    parts = {"model": model, "operator": operator, "scheme": scheme}
    attributes = {
        "format_version": FORMAT_VERSION,
        "status": "done",
        "classes": json.dumps({k: _class_name(v) for k, v in parts.items() if v is not None}),
        "metadata": "/".join(metadata),
    }
    try:
        return xr.Dataset(metadata | variables, coords, attributes)
    except ValueError as error:
        raise InputError(
            f"the names, units or metadata of {type(model).__name__} and "
            f"{type(operator).__name__} do not fit {size} state components and "
            f"{len(sensors.column_of)} sensors: {error}."
        ) from None


def _words(words: Any) -> Any:
    return np.array([str(word) for word in words], dtype=np.str_)


def _class_name(component: object) -> str:
    return f"{type(component).__module__}.{type(component).__qualname__}"


def _padded(name: str, output: Any, sensors: int) -> tuple[tuple[str, ...], Any]:
    """Metadata, with blanks for the sensors that came after the first operator's."""
    dims, values = variable(name, output)
    lengths = zip(dims, values.shape, strict=True)
    widths = [(0, max(0, sensors - length) * (dim == "sensor")) for dim, length in lengths]
    if not any(after for _, after in widths):
        return dims, values
    if values.dtype.kind == "U":
        return dims, np.pad(values, widths, constant_values="")
    return dims, np.pad(values.astype(np.float64), widths, constant_values=np.nan)
