"""A smoother's link for any update, by regression of the past on the forecast."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from da_core.algebra.spectrum import Spectrum
from da_core.arrays import Array
from da_core.ensembles import centred
from da_core.interfaces.belief import Belief
from da_core.interfaces.link import Link

_FLAT = 1e-7  # A direction with less spread than this, of its components', is not regressed on.


def regression_link(
    before: Belief,
    after: Belief,
    notes: dict[str, Any],
    *,
    root_of: Callable[[Belief], Array] | None = None,
    following: float | None = None,
) -> Link:
    """The `smoothing_link` of members that keep their places through a forecast.

    The past gets the Kalman update that the forecast's own covariance gives, whatever the scheme
    did to the present. An update may mix the members. Any variance that it leaves beyond the Kalman
    one, as inflation does, counts as noise in which the past has no part.

    Args:
        root_of: Gives a root of the covariance of a belief that has its own `mean`. Then
            `notes["moved"]` is what the model made of the earlier root's rows.
        following: Let the past follow the scheme's own update, after which the spread was inflated
            by this factor. That suits an update that only recombines the members, and is better
            where it iterates or draws noise. Of a taper or a blend it would magnify the errors.
    """

    def rows(belief: Belief) -> Array:
        if belief.mean is not None and root_of is not None:
            return root_of(belief)
        return centred(belief.members)[1]

    forecast = notes.get("forecast", before)
    root, ahead, analysis = rows(before), rows(forecast), rows(after)
    moved = notes.get("moved", ahead)
    if _is_tall(before):
        basis, root = np.linalg.qr(root)
        moved = basis.T @ moved
    elif before.mean is not None and forecast.mean is None:  # Its members were forecast instead.
        scale, members = _inverse_std(root), centred(before.members)[1]
        moved = (root * scale) @ np.linalg.pinv(members * scale, _FLAT) @ moved
    if _is_tall(after):
        analysis = np.asarray(np.linalg.qr(analysis, mode="r"))

    scale, size = _inverse_std(ahead), len(root)
    if not scale.any() or not len(analysis):
        return Link(root, np.zeros(size), np.zeros((len(analysis), size)), np.zeros((size, size)))
    # From here on, all is in coordinates in which the forecast's covariance is the identity.
    basis, lengths, directions = np.linalg.svd(ahead * scale, full_matrices=False)
    kept = lengths > _FLAT
    whitening = (directions[kept] * scale).T / lengths[kept]
    inside = np.sum(((analysis * scale) @ directions[kept].T) ** 2)
    leaves_span = inside < (1 - 1e-6) * np.sum((analysis * scale) ** 2)
    cross, analysis = (moved @ whitening).T, analysis @ whitening
    if following is None:
        step, left = _kalman(basis[:, kept], notes)
    else:
        step, left = (_mean(after) - _mean(forecast)) @ whitening, analysis.T @ analysis
        left /= max(following, 1.0) ** 2
    variances, axes = np.linalg.eigh(left)
    spreads = np.sqrt(np.clip(variances, 1e-16, 1.0))
    remaining = (axes * spreads).T @ cross
    outer, ratios, inner = np.linalg.svd(analysis @ axes / spreads, full_matrices=False)
    gain = (outer * (ratios / np.maximum(ratios, 1.0) ** 2)) @ inner @ remaining
    if leaves_span:  # Its members stand for more than they span, so claim no more than it did.
        widened = (np.maximum(ratios, 1.0)[:, None] * inner) @ (axes * spreads).T
        _, wider, turn = np.linalg.svd(widened, full_matrices=False)
        remaining = (np.minimum(wider, 1.0)[:, None] * turn) @ cross
    loss = cross.T @ cross - remaining.T @ remaining
    if _is_tall(before):
        # The past correlates with the process noise by chance. That takes variance from each of its
        # coordinates, while it adds as much to their error.
        noise = 1 - np.sum((axes.T @ cross) ** 2, axis=1)
        chance = max(float(noise @ (1 - spreads**2)), 0.0) / (len(before.members) - 1 - size)
        loss -= 2 * min(chance, 0.5) * np.eye(size)
    return Link(root, step @ cross, gain, loss)


def _kalman(basis: Array, notes: dict[str, Any]) -> tuple[Array, Array]:
    """The posterior mean and covariance of the coordinates `basis` of the forecast's rows.

    Any rows of the expectation before those are further noise.
    """
    count, size = basis.shape
    if "readings" not in notes:
        return np.zeros(size), np.eye(size)
    observation, expected = notes["readings"]
    innovation = observation.noise.whiten(observation.values - expected.mean)
    spectrum = Spectrum.of(observation.noise.whiten(expected.deviations))
    values, along = spectrum.values, spectrum.sources[:, -count:] @ basis
    unit = along * _inverse_std(spectrum.sources.T)[:, None]
    step = (innovation @ spectrum.sensors / (1 + values)) @ along
    return step, np.eye(size) - (unit.T * (values / (1 + values))) @ unit


def _is_tall(belief: Belief) -> bool:
    return belief.mean is None and len(belief.members) > belief.members.shape[1] + 1


def _mean(belief: Belief) -> Array:
    return centred(belief.members)[0] if belief.mean is None else belief.mean


def _inverse_std(rows: Array) -> Array:
    std = np.sqrt(np.einsum("ij,ij->j", rows, rows))
    return np.asarray(1 / np.where(std > 0, std, math.inf))
