"""The Gaussian that the chains move about: the state Gramian, averaged over draws."""

from collections.abc import Iterable

import numpy as np

from da_core import Array
from da_plugins.inverse.sampling.hamiltonian import Reference

_NEGLIGIBLE = 0.02  # Of a direction's information, against the prior's.
_MOST_DIRECTIONS = 600
_FOR_EACH_DIRECTION = 10  # With so many independent draws, their covariance is believed in full.


def averaged_gramian(responses: Iterable[Array], centre: Array) -> Reference:
    """With the precision I + the mean of GᵀG over these whitened Jacobians G.

    One Jacobian makes the posterior too wide wherever its ridge curves. Their average does not.
    """
    rows, count = np.empty((0, len(centre))), 0
    for each in responses:
        _, values, basis = np.linalg.svd(np.vstack([rows, each]), full_matrices=False)
        rows, count = (values[:, None] * basis)[:_MOST_DIRECTIONS], count + 1
    information = values[:_MOST_DIRECTIONS] ** 2 / count
    # With few coordinates all are kept, so that the draws can correct each.
    kept = len(information) if len(centre) <= 200 else max(1, (information > _NEGLIGIBLE).sum())
    basis = basis[:kept]
    return Reference(centre @ basis.T @ basis, basis, np.diag((1 + information[:kept]) ** -0.5))


def widened(reference: Reference, points: Array, independent: float) -> Reference:
    """Moved to these draws and towards their covariance.

    The average is too narrow along a curved ridge, and the draws' own covariance is noisy. Halfway
    between the two was best on the membrane, by a factor of two in runs.
    """
    basis = reference.basis
    centre = points.mean(axis=0) @ basis.T @ basis
    inside = np.linalg.solve(reference.root, ((points - centre) @ basis.T).T).T
    ratios, vectors = np.linalg.eigh(inside.T @ inside / len(inside))
    if independent > _FOR_EACH_DIRECTION * len(basis):
        ratios = np.maximum(ratios, 0.01)
        factors = ratios**0.8
    else:
        ratios = np.maximum(ratios, 1.0)
        factors = ratios**0.5
    left, values, _ = np.linalg.svd(reference.root @ vectors * np.sqrt(factors))
    return Reference(centre, basis, left * values @ left.T)
