"""Plots of a result or a sweep, and the colours and axes that plugins' figures share."""

from da_core.plots.design import design_error
from da_core.plots.health import error_and_spread, innovation_ratio, rank_histogram, ranks
from da_core.plots.look import (
    ALERT,
    DIVERGING,
    ESTIMATE,
    PALETTE,
    READING,
    SEQUENTIAL,
    TRUTH,
    axes,
    color,
    plain,
    subplots,
)
from da_core.plots.other_times import derived, forecasts, smoothed
from da_core.plots.priors import unknowns
from da_core.plots.sensors import gaps, innovations, readings
from da_core.plots.state import estimates, final_state
from da_core.plots.sweeps import sweep_error

__all__ = [
    "ALERT",
    "DIVERGING",
    "ESTIMATE",
    "PALETTE",
    "READING",
    "SEQUENTIAL",
    "TRUTH",
    "axes",
    "color",
    "derived",
    "design_error",
    "error_and_spread",
    "estimates",
    "final_state",
    "forecasts",
    "gaps",
    "innovation_ratio",
    "innovations",
    "plain",
    "rank_histogram",
    "ranks",
    "readings",
    "smoothed",
    "subplots",
    "sweep_error",
    "unknowns",
]
