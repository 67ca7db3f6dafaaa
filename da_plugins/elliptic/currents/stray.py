"""Currents that bypass the ground, through a buried pipe, a grounded cable or a fence.

Such a path between two places changes the potential that a source near the one gives near the
other. So each potential gets a relative error, which is a smooth field over pairs of electrodes.
"""

import numpy as np
from scipy.spatial.distance import cdist

from da_core import Array
from da_plugins.elliptic.currents.solver import Solver
from da_plugins.elliptic.surveys.layout import terms_of

_LENGTH = 2.5  # That field's correlation length, in spacings of the electrodes.
_MOST_MODES, _NEGLIGIBLE = 40, 1e-2


def stray_currents(solver: Solver) -> Array:
    """F for ln abs(resistance), (readings, modes), if those errors have a variance of about 1."""
    survey = solver.elements.grid.survey
    apart = cdist(survey.electrodes, survey.electrodes) / (_LENGTH * survey.spacing)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * apart**2))
    count = min(int(np.sum(values > _NEGLIGIBLE * values[-1])), _MOST_MODES)
    root = vectors[:, -count:] * np.sqrt(values[-count:])
    sources, probes, signs = terms_of(survey)
    sizes = np.copysign(np.maximum(np.abs(solver.uniform), 1e-3 * solver.sizes), solver.uniform)
    shares = signs * solver.table[sources, probes] / sizes[:, None]
    pairs = (shares[..., None] * root[sources]).swapaxes(1, 2) @ root[probes]
    first, second = np.triu_indices(count)
    both = pairs[:, first, second] + pairs[:, second, first]
    return np.asarray(both * np.where(first == second, 0.5**0.5, 1.0))
