"""A component's outputs as variables of a result, and the names that the core keeps for its own."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError

_SEQUENCES, _ALL_TEXT = (tuple, list), itertools.repeat(str)

CORE_NAMES = frozenset(
    {
        *("time", "state", "sensor", "member", "rank_bin", "state_units", "sensor_units"),
        *("ensemble", "mean", "spread", "rms_spread", "observed", "predicted", "innovation"),
        *("innovation_ratio", "lost_track", "replaced", "withheld", "rejected", "missing_count"),
        *("truth", "truth_rank", "error", "crps", "coverage", "rank_histogram", "rejected_count"),
        *("cycles", "rmse", "mean_spread", "spread_to_error", "mean_coverage", "mean_crps"),
        *("mean_innovation_ratio", "lost_fraction", "replaced_total", "rejected_total"),
        *("residual_rmse", "withheld_rmse", "log_likelihood", "total_log_likelihood"),
        *("smoothed_mean", "smoothed_spread", "smoothed_error", "smoothed_rmse"),
        *("analysis_residual", "analysis_residual_ratio", "joint_innovation_ratio"),
        *("desroziers_ratio", "mean_redundancy"),
    }
)
"""The dimensions and variables that the core may put in a result. No component may use them."""


class Variable(NamedTuple):
    """An array with the names of its dimensions."""

    dims: tuple[str, ...]
    values: NDArray[Any]


def variable(name: str, output: Any) -> Variable:
    """A copy of a component's output: a number, an array, or a pair (dimension names, array)."""
    dims: tuple[str, ...] | None = None
    if isinstance(output, tuple) and len(output) == 2:
        names = (output[0],) if isinstance(output[0], str) else output[0]
        if isinstance(names, _SEQUENCES) and all(map(isinstance, names, _ALL_TEXT)):
            dims, output = tuple(names), output[1]
    try:
        values = np.array(output)
    except ValueError:
        values = np.array(None)
    if not isinstance(name, str) or not name or "/" in name:
        raise InputError(f"an output cannot be named {name!r}. Use a word with no slash.")
    if values.dtype.kind not in "biufU":
        raise InputError(f'the output "{name}" must be a real number or an array of them.')
    if dims is None:
        dims = tuple(f"{name}_dim_{axis}" for axis in range(values.ndim))
    if len(dims) != values.ndim:
        raise InputError(
            f'the output "{name}" has the shape {values.shape}, but names the dimensions {dims}.'
        )
    return Variable(dims, values)
