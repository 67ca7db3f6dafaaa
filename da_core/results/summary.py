"""The figures that sum a run up. They read a result in pieces, so it need not fit in memory."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from da_core.component_errors import explained
from da_core.errors import InputError
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.variables import CORE_NAMES, Variable, variable
from da_core.pieces import pieces, scoring_window

if TYPE_CHECKING:
    import xarray as xr

_WINDOW_MEANS = {
    "rmse": "error",
    "mean_spread": "rms_spread",
    "mean_coverage": "coverage",
    "mean_crps": "crps",
    "mean_innovation_ratio": "innovation_ratio",
    "lost_fraction": "lost_track",
}


def summary(result: "xr.Dataset", recorders: Sequence[Recorder]) -> dict[str, Variable]:
    """The core's figures, over the result's scoring window, and a finished run's recorders'."""
    window = scoring_window(result)
    figures: dict[str, Any] = {
        "cycles": result.sizes["time"],
        "replaced_total": result.variables["replaced"].values.sum(),
        **{
            name: _mean(result.variables[source].values[window])
            for name, source in _WINDOW_MEANS.items()
            if source in result
        },
        **_sensor_figures(result, window),
    }
    if "truth" in result:
        error = figures["rmse"]
        figures["spread_to_error"] = figures["mean_spread"] / error if error else math.nan
        figures["rank_histogram"] = ("rank_bin", _rank_histogram(result, window))
    if "log_likelihood" in result:
        figures["total_log_likelihood"] = result.variables["log_likelihood"].values.sum()
    if "smoothed_error" in result:
        figures["smoothed_rmse"] = _mean(result["smoothed_error"].values[window])
    for name in json.loads(result.attrs.get("unknowns", "{}")):
        if f"{name}_mean" in result and result[f"{name}_mean"].ndim == 1:
            for word, ending in (("mean", ""), ("spread", "_spread")):
                if (final := f"final_{name}{ending}") in result:
                    raise InputError(f'unknowns.{name}: "{final}" is recorded already. Rename one.')
                figures[final] = result[f"{name}_{word}"][-1].values
    variables = {name: variable(name, figure) for name, figure in figures.items()}
    is_done = result.attrs["status"] == "done" and result.sizes["time"]
    for recorder in recorders if is_done else ():
        so_far = result.assign({name: tuple(value) for name, value in variables.items()})
        try:
            outputs = {k: variable(k, v) for k, v in recorder.summarize(so_far).items()}
        except Exception as error:
            raise explained(error, "after the last cycle")  # noqa: B904 - it sets the cause.
        _check_fit(outputs, so_far, recorder)
        variables |= outputs
    return variables


def scalars(result: "xr.Dataset") -> dict[str, float | int | bool]:
    """A result's single numbers, by the names that they have in `--json` and `runs.csv`."""
    return {
        "spread" if name == "mean_spread" else str(name): value.values.item()
        for name, value in result.data_vars.items()
        if not value.ndim and value.dtype.kind in "biuf" and name not in _metadata(result)
    }


def _metadata(result: "xr.Dataset") -> list[str]:
    return str(result.attrs.get("metadata", "")).split("/")


def _check_fit(outputs: dict[str, Variable], result: "xr.Dataset", recorder: Recorder) -> None:
    for name, (dims, values) in outputs.items():
        source = f'{type(recorder).__name__}.summarize returns "{name}"'
        if (
            name in CORE_NAMES
            or name in result.variables
            or (name in result.dims and dims != (name,))
        ):
            raise InputError(f"{source}, a name that is taken. Choose another.")
        for dim, length in zip(dims, values.shape, strict=True):
            if result.sizes.get(dim, length) != length:
                raise InputError(
                    f'{source} with {length} entries along "{dim}", where the result has '
                    f"{result.sizes[dim]}. Give that dimension another name."
                )


def _mean(values: NDArray[Any]) -> float:
    present = values[~np.isnan(values)]
    return float(present.mean()) if len(present) else math.nan


def _sensor_figures(result: "xr.Dataset", window: slice) -> dict[str, Any]:
    sensors = result.sizes["sensor"]
    none = np.zeros(sensors, dtype=np.int64)
    missing = sum((np.isnan(x).sum(axis=0) for x in pieces(result, "observed")), none)
    figures: dict[str, Any] = {"missing_count": ("sensor", missing)}
    rejections = None
    if "rejected" in result:
        counts = sum((x.sum(axis=0) for x in pieces(result, "rejected")), none)
        figures |= {"rejected_count": ("sensor", counts), "rejected_total": counts.sum()}
        rejections = pieces(result, "rejected", window)

    squares, counts = np.zeros(sensors), np.zeros(sensors)
    pairs = pieces(result, "observed", window), pieces(result, "predicted", window)
    for observed, predicted in zip(*pairs, strict=True):
        counted = ~np.isnan(observed)
        if rejections is not None:
            counted &= ~next(rejections)
        with np.errstate(over="ignore"):
            squares += (np.where(counted, observed - predicted, 0.0) ** 2).sum(axis=0)
        counts += counted.sum(axis=0)

    def rms(chosen: NDArray[np.bool_]) -> float:
        count = counts[chosen].sum()
        return math.sqrt(squares[chosen].sum() / count) if count else math.nan

    withheld = result["withheld"].values if "withheld" in result else np.zeros(sensors, np.bool_)
    figures["residual_rmse"] = rms(~withheld)
    if "withheld" in result:
        figures["withheld_rmse"] = rms(withheld)
    return figures


def _rank_histogram(result: "xr.Dataset", window: slice) -> NDArray[np.int64]:
    counts = np.zeros(result.sizes["member"] + 1, dtype=np.int64)
    for ranks in pieces(result, "truth_rank", window):
        counts += np.bincount(ranks[~np.isnan(ranks)].astype(np.intp), minlength=len(counts))
    return counts
