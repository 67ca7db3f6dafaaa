"""A filter that is given a prior in place of its members."""

import numpy as np
import pytest

from da_core import (
    DiagonalCovariance,
    EllidaWarning,
    Experiment,
    GaussianNoise,
    GaussianPrior,
    InputError,
    LinearModel,
    MatrixOperator,
    Observation,
    Prior,
    StaticModel,
    Unknown,
    assimilate,
    run,
)
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF

MEAN, COV = np.array([5.0, -3.0, 1.0]), np.array([[4, 1.5, 0], [1.5, 1, 0.2], [0, 0.2, 9]])
H = np.array([[1.0, 0.0, 0.0]])
READING = Observation(0, [7.0], MatrixOperator(H), GaussianNoise(std=0.5))


def exact(noise=0.25):
    gain = COV[0] / (COV[0, 0] + noise)
    return MEAN + 2 * gain, np.sqrt(COV.diagonal() - gain * COV[0])


@pytest.mark.parametrize("members", [2, 5, None])
@pytest.mark.parametrize("scheme", [ExtendedKalman(), HybridEnKF()])
def test_a_scheme_that_carries_a_covariance_starts_from_the_priors_own(scheme, members):
    prior = GaussianPrior(MEAN, cov=COV)
    result = assimilate(StaticModel(), scheme, prior, [READING], members=members)
    np.testing.assert_allclose([result["mean"][0], result["spread"][0]], exact())
    assert result.sizes["member"] == (members or 20)


def test_an_experiment_passes_its_prior_also_with_unknowns():
    parts = {"model": StaticModel(), "prior": GaussianPrior(MEAN, cov=COV), "members": 3}
    unknowns = {"bias": Unknown("observations.offset", std=2.0)}
    settings = parts | {"scheme": ExtendedKalman(), "observations": [READING], "unknowns": unknowns}
    result = run(Experiment(settings))
    np.testing.assert_allclose([result["mean"][0], result["spread"][0]], exact(4.25))


def test_the_members_are_not_a_truth_that_was_drawn_with_the_same_seed():
    prior, nothing = (
        GaussianPrior(MEAN, cov=COV),
        Observation(0, [np.nan], MatrixOperator(H), READING.noise),
    )
    members = assimilate(StaticModel(), ETKF(), prior, [nothing], rng=4, members=4000)["ensemble"]
    assert not np.isin(members, prior.sample(1, np.random.default_rng(4))).any()
    np.testing.assert_allclose(np.cov(members.T), COV, atol=0.5)


def test_a_mean_that_is_not_that_of_the_draws_is_not_used():
    class LogNormal(Prior):
        mean, covariance = 5.0, DiagonalCovariance([15.0] * 3)

        def sample(self, members, rng):
            return rng.lognormal(self.mean, 0.1, (members, 3))

    with pytest.warns(EllidaWarning, match="LogNormal.mean"):
        result = assimilate(StaticModel(), ExtendedKalman(), LogNormal(), [READING])
    assert result["mean"][0, 1] == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize(("first", "members"), [(np.eye(3), 4), (GaussianPrior(MEAN, 1.0), 1)])
def test_a_wrong_number_of_members_is_refused(first, members):
    with pytest.raises(InputError, match=f"members.* {members}"):
        assimilate(StaticModel(), ETKF(), first, [READING], members=members)


@pytest.mark.parametrize("lag", [25, "all"])
@pytest.mark.parametrize("width", [1e3, 1e8])
@pytest.mark.parametrize("scheme", [ExtendedKalman(), HybridEnKF()])
def test_the_smoother_is_exact_from_a_nearly_flat_prior(scheme, width, lag):
    """A level and a slope that wander, against the batch posterior in information form."""
    step, kick, count = np.array([[1.0, 1.0], [0.0, 1.0]]), np.diag([0.05, 0.01]), 20
    maps, current = [], np.eye(2, 2 + 2 * count)
    for k in range(count):
        current = step @ current + kick @ np.eye(2, 2 + 2 * count, 2 + 2 * k)
        maps.append(current)
    maps, values = np.array(maps), 50 + np.sin(np.arange(count)) / 10
    design = maps[:, 0] / 0.1
    cov = np.linalg.inv(np.diag([width**-2] * 2 + [1] * 2 * count) + design.T @ design)
    spread = np.sqrt(np.einsum("tia,ab,tib->ti", maps, cov, maps))
    parts = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=0.1)
    readings = [Observation(k + 1, [value], *parts) for k, value in enumerate(values)]
    model, prior = LinearModel(step, covariance=kick @ kick), GaussianPrior([0, 0], std=width)
    result = assimilate(model, scheme, prior, readings, smooth=lag)
    np.testing.assert_allclose(result["smoothed_spread"], spread, rtol=1e-3)
    assert (
        abs(result["smoothed_mean"] - maps @ cov @ design.T @ values / 0.1) < 0.01 * spread
    ).all()
