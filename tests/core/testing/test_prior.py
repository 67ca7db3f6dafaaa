import numpy as np
import pytest

from da_core import DenseCovariance, DiagonalCovariance, GaussianPrior, Prior
from da_core.testing import check_prior


def prior(draw=lambda n, rng: rng.normal(size=(n, 2)), **members):
    members["sample"] = lambda self, count, rng: draw(count, rng)
    return type("Candidate", (Prior,), members)()


FAULTS = {
    r"shape \(2, 5\)": prior(lambda n, rng: rng.normal(size=(2, n))),
    r"shape \(2,\)": prior(lambda n, rng: rng.normal(size=(n, 2)).squeeze()),
    "dtype int": prior(lambda n, rng: rng.integers(9, size=(n, 2))),
    "same arguments and seed": prior(lambda n, rng: np.random.default_rng().random((n, 2))),
    "the same draw": prior(lambda n, rng: np.tile(rng.random(2), (n, 1))),
    "not a da_core.Covariance": prior(covariance=np.eye(2)),
    "is for 3 components": prior(covariance=DiagonalCovariance([1, 1, 1])),
    "state component 1 the standard deviation 2": prior(covariance=DiagonalCovariance([1, 2])),
    "a sum of the components": prior(covariance=DenseCovariance([[1, 0.9], [0.9, 1]])),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(message):
    with pytest.raises(AssertionError, match=message):
        check_prior(FAULTS[message])


@pytest.mark.parametrize(
    "sound",
    [
        prior(),
        GaussianPrior([0.1, 1e6, 0], std=[0, 1e-3, 1e6]),
        GaussianPrior([0, 0], cov=[[1, -0.99], [-0.99, 1]]),
    ],
)
def test_a_sound_prior_passes(sound):
    assert check_prior(sound) is None
