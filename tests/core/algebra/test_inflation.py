import warnings

import numpy as np
import pytest

from da_core import (
    AdaptiveInflation,
    EllidaWarning,
    Experiment,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    RelaxToPriorSpread,
    StaticModel,
    assimilate,
    run,
)
from da_plugins.enkf import ESMDA, ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF
from tests.schemes.problems import problem, update

KINDS = [StochasticEnKF, ETKF, DEnKF, LETKF, EnKFN, ESMDA, LREnKF, HybridEnKF]


@pytest.mark.parametrize("kind", KINDS)
def test_a_factor_multiplies_the_analysis_anomalies(kind):
    case = problem(8, 5, 4)
    plain, wide = update(kind(), *case), update(kind(inflation=1.3), *case)
    mean = plain.mean(axis=0)
    np.testing.assert_allclose(wide, mean + 1.3 * (plain - mean), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_relaxation_gives_back_its_share_of_the_spread(kind):
    ensemble, observation = problem(8, 5, 4)
    before, after = ensemble.std(axis=0), update(kind(), ensemble, observation).std(axis=0)
    relaxed = update(kind(inflation=RelaxToPriorSpread(0.7)), ensemble, observation)
    np.testing.assert_allclose(relaxed.std(axis=0), 0.7 * before + 0.3 * after)


@pytest.mark.parametrize("value", [0, -1.0, float("nan"), "adaptive", True])
def test_a_wrong_inflation_is_refused(value):
    with pytest.raises(InputError, match="ETKF: inflation must be"):
        ETKF(inflation=value)


@pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
def test_adaptive_inflation_holds_a_filter_that_diverges_without_it():
    def lorenz(inflation):
        settings = {"members": 20, "scheme": ETKF(inflation=inflation, rotate=True)}
        return run(Experiment.load("lorenz.l96", settings))

    adaptive = lorenz(AdaptiveInflation())
    assert adaptive["rmse"] < 0.25 < 1 < lorenz(1.0)["rmse"]
    assert 1.01 < adaptive["inflation"].mean() < 1.08


class FirstOfTwo(MatrixOperator):
    def state_distances(self, ensemble, time):
        return np.array([[0.0], [100.0]])


def drifting(scheme, ensemble):
    """The first component is read, and drifts in a way that the model lacks."""
    values = 0.3 * np.arange(200) + np.random.default_rng(1).normal(size=200)
    sensor, noise = FirstOfTwo([[1.0, 0.0]]), GaussianNoise(std=1.0)
    readings = [Observation(t, [value], sensor, noise) for t, value in enumerate(values)]
    with warnings.catch_warnings(action="ignore", category=EllidaWarning):
        return assimilate(StaticModel(), scheme, ensemble, readings).isel(time=-1)


@pytest.mark.parametrize("kind", [*KINDS, ExtendedKalman])
def test_adaptive_inflation_follows_what_is_read_and_leaves_the_rest(kind):
    ensemble = np.random.default_rng(0).normal(size=(20, 2))
    last = drifting(kind(inflation=AdaptiveInflation()), ensemble)
    assert last["mean"][0] == pytest.approx(0.3 * 199, abs=3)
    assert 0.25 < last["spread"][1] < 2  # Sampling error narrows it under a stochastic update.


@pytest.mark.parametrize(
    "scheme",
    [
        ETKF(inflation=1.05),
        LETKF(inflation=1.05),
        EnKFN(),
        HybridEnKF(inflation=1.05),
        ExtendedKalman(inflation=1.05),
    ],
)
def test_no_factor_widens_a_component_that_the_update_passes_over(scheme):
    ensemble = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1.0]])
    assert drifting(scheme, ensemble)["spread"][1] == pytest.approx(ensemble[:, 1].std(ddof=1))


def test_a_component_that_is_read_gets_the_whole_factor_however_small_its_spread():
    ensemble = np.random.default_rng(0).normal(size=(20, 2)) * [1, 1e-4]
    observation = Observation(0, [0, 0], MatrixOperator(np.eye(2)), GaussianNoise(std=1.0))
    wide = update(ETKF(inflation=AdaptiveInflation(1.2, drift=1e-9)), ensemble, observation)
    plain = update(ETKF(), ensemble, observation)
    np.testing.assert_allclose(wide.std(axis=0), 1.2 * plain.std(axis=0))
