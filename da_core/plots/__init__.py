"""Plots of a result or a sweep, and the colours and axes that plugins' figures share."""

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
    "plain",
    "subplots",
]
