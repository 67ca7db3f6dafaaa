"""A trial that tells whether a scheme can learn a parameter that acts only through the model."""

import warnings

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.components.gaussian import DiagonalCovariance
from da_core.components.linear import LinearModel, MatrixOperator
from da_core.interfaces.belief import Belief
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import AnalysisScheme
from da_core.loop.advance import State, advance
from da_core.loop.members import moments
from da_core.loop.plain import driven
from da_core.unknowns.augmentation import Augmentation


class _Nearby(MatrixOperator):
    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.zeros(self.matrix.T.shape)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.zeros((1, 1))


def ignores_unread(scheme: AnalysisScheme, problem: Augmentation, members: int) -> bool:
    """Whether a reading of a position leaves the mean of its velocity where it was."""
    rng = np.random.default_rng(0)
    ensemble = rng.standard_normal((members, 2))
    reading = Observation(1.0, [5.0], _Nearby([[1.0, 0.0]]), GaussianNoise(std=1.0))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            small = problem.with_priors(scheme, lambda _: DiagonalCovariance([1.0, 1.0]))
            state = State(0.0, Belief(ensemble), driven(small), rng)
            state, outcome = advance(LinearModel([[1, 1], [0, 1]]), state, reading, None, None)
    except Exception:  # It is made for another problem, so this trial says nothing about it.
        return False
    read, unread = np.abs(moments(state.belief)[0][0] - moments(outcome.forecast)[0][0])
    return bool(unread < 1e-9 * read)
