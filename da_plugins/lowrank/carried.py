"""A covariance of full rank that is carried from cycle to cycle, with the members as its probes.

After each analysis the members are laid out afresh, as the mean plus the sample Ξ S of the
covariance's root S. What the model then does to that sample updates the root. The frame Ξ moves on
each cycle, so that a few members visit every direction in turn. docs/method.md has the formulas.
"""

import math
from functools import lru_cache

import attrs
import numpy as np

from da_core import Array, Ensemble
from da_core.algebra import centre
from da_plugins.lowrank import carried_kernels as kernels

MOST_COMPONENTS = 64
"""Of a state whose covariance is carried. The work grows as the cube of this number."""

# The two tuned numbers. Both were chosen on five vortices, and checked on the Lorenz models.
_MEMBERS_WORTH = 2.5  # Components whose sampling error one member makes up for.
_OUTLASTS_READINGS = 256.0  # A linearization error's lifetime, over the readings' time to act.


@attrs.define(eq=False)
class Memory:
    """What one analysis leaves for the next.

    Args:
        root: S, with SᵀS the analysis covariance: (state, state).
        sample: Ξ S, the members' anomalies: (members, state).
        turn: The first direction of the frame Ξ.
    """

    root: Array
    sample: Array
    turn: int

    def members(self, mean: Array) -> Ensemble:
        return mean + math.sqrt(len(self.sample) - 1) * self.sample


@attrs.define(eq=False)
class Carried:
    """The covariance after a forecast.

    Args:
        root: Its root, (rows, state).
        variances: Estimates of its diagonal that are free of the root's own error.
        renewal: The share of the variance that is new since the last analysis.
        members: The size of the ensemble.
        turn: The first direction of the next frame.
    """

    root: Array
    variances: Array
    renewal: float
    members: int
    turn: int

    @classmethod
    def first(cls, anomalies: Array) -> "Carried":
        """The ensemble's covariance, shrunk towards its diagonal (Schäfer and Strimmer 2005)."""
        members = len(anomalies)
        variances = kernels.variances(anomalies)
        unit = anomalies[:, variances > 0] / np.sqrt(variances[variances > 0])
        squares = (unit.T @ unit)[np.triu_indices(unit.shape[1], 1)] ** 2
        noise = np.sum((1 - squares) ** 2) / (members - 1)  # The correlations' sampling variance.
        weight = noise / squares.sum() if noise < squares.sum() else 1.0
        stacked = np.vstack(
            [math.sqrt(1 - weight) * anomalies, np.diag(np.sqrt(weight * variances))]
        )
        return cls(kernels.triangular(stacked), variances, math.inf, members, 0)

    @classmethod
    def after(cls, memory: Memory, anomalies: Array) -> "Carried":
        """The covariance once the model has turned the sample into these anomalies."""
        members, state = anomalies.shape
        change = anomalies - memory.sample
        if members > state:
            root, variances = kernels.triangular(anomalies), kernels.variances(anomalies)
        else:
            frame, excess = _frame(members, state, memory.turn), state / (members - 1) - 1
            root, variances = kernels.propagated(memory.root, frame, change, excess)
        turn = (memory.turn + (members - 1 if members <= state else 1)) % state
        return cls(root, variances, kernels.renewal(change, variances), members, turn)

    def persistence(self, responses: Array) -> float:
        """The cycles for which an error of linearization stays much the same.

        It lasts until the model or the readings have renewed the error of the state. Counting it
        that many times over stops the filter from averaging it away as if it were white noise.
        """
        signal = float(np.vdot(responses, responses))
        rate = self.renewal + signal / (signal + len(self.root)) / _OUTLASTS_READINGS
        return 1 + 1 / max(rate, 1e-12)

    def update(
        self, responses: Array, errors: Array, innovation: Array
    ) -> tuple[Array, Array, Array]:
        """The step of the mean, the analysis root, and its standard deviations.

        The root's rows have the whitened readings `responses`. The rows of `errors` are a root of
        further noise on the readings.
        """
        if len(errors) > 2 * len(innovation):
            errors = np.ascontiguousarray(np.linalg.qr(errors, mode="r"))
        step, root = kernels.conditioned(self.root, responses, errors, innovation)
        # Sampling error takes variance that the readings did not earn: more, with fewer members.
        share = len(root) / (len(root) + _MEMBERS_WORTH * (self.members - 1))
        return step, *kernels.refilled(self.root, root, share, self.variances)

    def sampled(self, root: Array) -> Memory:
        """The memory of an analysis with this root."""
        return Memory(root, _frame(self.members, len(root), self.turn).dot(root), self.turn)


def as_ensemble(root: Array) -> Ensemble:
    """Members with the mean zero and exactly the covariance of `root`."""
    members: Ensemble = math.sqrt(len(root) - 0.5) * np.vstack([root, -root])
    return members


@lru_cache(maxsize=2 * MOST_COMPONENTS)
def _frame(members: int, state: int, turn: int) -> Array:
    """Ξ, (members, state), whose columns sum to zero. Over all turns, ΞᵀΞ averages to I."""
    count = min(members - 1, state)
    directions = _scattered(state, state).T.take(range(turn, turn + count), axis=0, mode="wrap")
    return math.sqrt(state / count) * _scattered(members, count) @ directions


@lru_cache(maxsize=8)
def _scattered(rows: int, columns: int) -> Array:
    """Fixed orthonormal columns with no pattern. Where there is room, each sums to zero."""
    # These are constants, not draws: with a pattern, some members would carry most of the spread.
    entries = np.random.RandomState(rows).standard_normal((rows, columns))
    return np.linalg.qr(centre(entries)[1] if columns < rows else entries)[0]
