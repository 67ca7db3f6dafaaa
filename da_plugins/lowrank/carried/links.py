"""A smoother's link across one cycle of a carried root.

Every step of the filter combines the root's rows. The covariance between the earlier coordinates
and the present ones is combined in the same way, so nothing is inverted, and a covariance may be
singular.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from da_core import Array, Link
from da_core.algebra import SquareRoot, condition, squares


class Update(NamedTuple):
    """The arguments of `condition`, and the coordinates of any Gauss-Newton steps before it."""

    responses: Array
    innovation: Array
    fitted: Array | None


def exact_link(rows: Array, notes: dict[str, Any]) -> Link:
    """From an analysis with these `rows`, with no rank limit. For a linear problem it is exact."""
    cross, residual = np.eye(len(rows)), np.zeros((0, len(rows)))
    if "moved" in notes:
        cross, residual = SquareRoot(notes["moved"], rows[:0]).rotation(notes["noise"])
    shift, gain = np.zeros(len(rows)), cross
    if "update" in notes and len(cross):
        responses, innovation, fitted = notes["update"]
        shift, gain = condition(cross, responses, innovation)
        shift = shift if fitted is None else shift + fitted[: len(cross)].dot(cross)
    loss = cross.T.dot(cross) - gain.T.dot(gain)
    # Inflation counts as noise that the earlier state has no part in.
    if (factor := notes.get("inflation", 1.0)) > 1:
        residual, gain = np.concatenate([residual, (1 - factor**-2) ** 0.5 * gain]), gain / factor
    return Link(rows, shift, gain, loss, residual)


def limited_link(roots: Sequence[SquareRoot], notes: dict[str, Any]) -> Link:
    """Across the roots of an analysis, the next forecast and its analysis, which have a rest.

    Only the directions that are kept exactly are smoothed. The few samples of the rest would
    correlate with the past by chance, so they count as noise. Half of that noise is taken as
    independent between the sensors.
    """
    before, forecast, after = roots
    count, cut = len(forecast.rows), len(forecast.residual)
    scale = forecast.scale()
    moved = notes.get("moved", before.rows)[: len(before.rows)]
    cross, rows = _shares(moved * scale, forecast.rows * scale), forecast.rows
    shift, gain = np.zeros(len(moved)), cross
    if "readings" in notes and count:
        observation, expected = notes["readings"]
        errors, own, rest = np.split(
            observation.noise.whiten(expected.deviations), [-count - cut, -cut]
        )
        weights = (1 + squares(rest) / 2) ** -0.5
        responses = np.concatenate([errors, rest / 2**0.5, own]) * weights
        innovation = observation.noise.whiten(observation.values - expected.mean) * weights
        step, both = condition(np.hstack([cross, rows]), responses, innovation)
        shift, gain, rows = step[: len(moved)], both[:, : len(moved)], both[:, len(moved) :]
    loss = cross.T.dot(cross) - gain.T.dot(gain)
    return Link(before.rows, shift, _shares(rows * scale, after.rows * scale) @ gain, loss)


def _shares(old: Array, new: Array) -> Array:
    """The correlations (new, old) of two roots' coordinates, by regression. None exceeds 1."""
    if not len(old) or not len(new):
        return np.zeros((len(new), len(old)))
    left, factors, right = np.linalg.svd(np.linalg.lstsq(new.T, old.T, 1e-9)[0], False)
    shares: Array = (left * np.minimum(factors, 1.0)) @ right
    return shares
