"""A smoother's link across one cycle of a carried root, exact for a linear problem.

Every step of the filter combines the root's rows. The covariance between the earlier coordinates
and the present ones is combined in the same way, so nothing is inverted, and a covariance may be
singular.
"""

from typing import Any, NamedTuple

import numpy as np

from da_core import Array, Link
from da_plugins.lowrank.carried.readings import conditioned
from da_plugins.lowrank.carried.root import Root


class Update(NamedTuple):
    """The arguments of `conditioned`, and the coordinates of any Gauss-Newton steps before it."""

    responses: Array
    innovation: Array
    fitted: Array | None


def exact_link(rows: Array, notes: dict[str, Any]) -> Link:
    """From an analysis with these `rows`, where no rank limit cut anything."""
    cross = np.eye(len(rows))
    if "moved" in notes:
        cross = Root(notes["moved"], rows[:0]).shares(notes["noise"])
    shift, gain = np.zeros(len(rows)), cross
    if "update" in notes and len(cross):
        responses, innovation, fitted = notes["update"]
        shift, gain = conditioned(cross, responses, innovation)
        shift = shift if fitted is None else shift + fitted[: len(cross)].dot(cross)
    loss = cross.T.dot(cross) - gain.T.dot(gain)
    # Inflation counts as noise that the earlier state has no part in.
    return Link(rows, shift, gain / max(notes.get("inflation", 1.0), 1.0), loss)
