"""Smoothing for the schemes whose update is a random recombination of the members."""

from typing import Any

from da_core import Belief, Inflation, Link
from da_core.algebra import regression_link


def following_link(
    inflation: float | Inflation, before: Belief, after: Belief, notes: dict[str, Any]
) -> Link:
    """The past members get the same recombination, with the same draws of the noise."""
    factor: Any = after.diagnostics.get("inflation", inflation) if "readings" in notes else 1.0
    return regression_link(before, after, notes, following=float(factor))
