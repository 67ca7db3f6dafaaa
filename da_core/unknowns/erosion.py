"""How much of a parameter's spread an ensemble loses to chance.

In a finite ensemble, each cycle's process noise is correlated with the parameters by chance. The
update takes that for information, and nothing gives a constant parameter its spread back.
"""

import numpy as np

from da_core.arrays import Ensemble
from da_core.interfaces.belief import Expectation
from da_core.interfaces.noise import GaussianNoise

_FEWEST_SPARE = 3


def chance_share(before: Ensemble, expected: Expectation, noise: GaussianNoise) -> float:
    """The share of any parameter's variance that one update is expected to remove by chance.

    It is tr(N S⁻¹) / (members − 1), where S is the innovations' covariance and N is the part of it
    that the members `before` the forecast do not explain. With too few members to tell, it is 0.
    """
    members, size = before.shape
    spare = members - 1 - size
    if spare < _FEWEST_SPARE or len(expected.deviations) != members:
        return 0.0
    directions, lengths, _ = np.linalg.svd(noise.whiten(expected.deviations), full_matrices=False)
    explained = np.linalg.qr(before - before.mean(axis=0))[0].T @ directions
    fresh = 1 - np.einsum("ij,ij->j", explained, explained)
    return float(fresh @ (lengths**2 / (1 + lengths**2)) / spare)
