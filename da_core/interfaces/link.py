"""The step that takes what later readings say one cycle back, for smoothing."""

import math

import attrs
import numpy as np

from da_core.arrays import Array, Ensemble

_FLAT = 1e-7  # A direction with less spread than this, of its components', is not regressed on.


@attrs.define(eq=False)
class Link:
    """How an analysis depends on the readings after it.

    A smoother goes backward with a vector z and a matrix Z, which are zero at the last reading:

        z ← shift + z gain          Z ← loss + gainᵀ Z gain

    The earlier analysis then has its mean plus z root, and its covariance less rootᵀ Z root. If
    `root` is a root of that covariance, z is the mean of standard normal coordinates along its
    rows, and I − Z is their covariance.

    Args:
        root: (p, state), for the p coordinates of the earlier analysis.
        shift: (p,), what this cycle's readings add to them.
        gain: (r, p), from the r coordinates of the next link's root.
        loss: (p, p), what this cycle's readings take from their covariance.
    """

    root: Array
    shift: Array
    gain: Array
    loss: Array

    @staticmethod
    def root_of(members: Ensemble) -> Array:
        """The rows along which an ensemble's coordinates lie: at most (state, state)."""
        anomalies = _anomalies(members)
        return np.asarray(np.linalg.qr(anomalies, mode="r")) if _is_tall(members) else anomalies

    @staticmethod
    def followed(members: Ensemble, forecast: Ensemble) -> tuple[Array, Array]:
        """`root_of(members)`, and the covariance of its coordinates with the members' forecasts."""
        if not _is_tall(members):
            return _anomalies(members), _anomalies(forecast)
        basis, root = np.linalg.qr(_anomalies(members))
        return root, basis.T @ _anomalies(forecast)

    @classmethod
    def by_regression(
        cls,
        root: Array,
        moved: Array,
        forecast: Array,
        analysis: Array,
        step: Array,
        inflation: float = 1.0,
    ) -> "Link":
        """The link of Rauch, Tung and Striebel, which regresses the past on the forecast.

        It needs only the update's effect on the mean and the covariance, so members may be mixed.
        Variance that the update added, by inflation or otherwise, counts as noise, which the past
        has no part in. So nothing grows on its way backward.

        Args:
            root: That of the earlier analysis, (p, state).
            moved: The covariance of its coordinates with the forecast, (p, state).
            forecast: A root of the forecast's covariance.
            analysis: The next link's root.
            step: What the update added to the mean.
            inflation: The factor by which the scheme widened its analysis.
        """
        std = np.sqrt(np.einsum("ij,ij->j", forecast, forecast))
        scale = np.divide(1.0, std, out=np.zeros_like(std), where=std > 0)
        _, lengths, directions = np.linalg.svd(forecast * scale, full_matrices=False)
        kept = lengths > _FLAT
        if not kept.any() or not len(analysis):
            size = len(root)
            return cls(
                root, np.zeros(size), np.zeros((len(analysis), size)), np.zeros((size, size))
            )
        whitening = (directions[kept] * scale).T / lengths[kept]
        left, factors, right = np.linalg.svd(analysis @ whitening, full_matrices=False)
        cross = moved @ whitening
        along, moves = right @ cross.T, step @ whitening
        # The spread that the readings left along each direction, where the forecast had 1.
        shrunk = factors / max(inflation, 1.0)
        excess = np.maximum(shrunk, 1.0)
        variances = (shrunk / excess) ** 2
        shift = moves @ cross.T - ((right @ moves) * (1 - excess**-2)) @ along
        gain = (left * (variances / np.where(factors > 0, factors, 1.0))) @ along
        return cls(root, shift, gain, cross @ cross.T - (along.T * variances) @ along)

    @classmethod
    def of_members(
        cls, before: Ensemble, forecast: Ensemble, after: Ensemble, inflation: float = 1.0
    ) -> "Link":
        """`by_regression`, for members that each kept their place from `before` to `forecast`."""
        step = (after - forecast).mean(axis=0)
        roots = cls.root_of(forecast), cls.root_of(after)
        return cls.by_regression(*cls.followed(before, forecast), *roots, step, inflation)


def _is_tall(members: Ensemble) -> bool:
    return len(members) > members.shape[1] + 1


def _anomalies(members: Ensemble) -> Array:
    offsets = members - members[0]  # So that equal members give exactly zero.
    anomalies: Array = (offsets - offsets.mean(axis=0)) / math.sqrt(len(members) - 1)
    return anomalies
