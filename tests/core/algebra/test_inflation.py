import numpy as np
import pytest

from da_core import AdaptiveInflation, Experiment, InputError, RelaxToPriorSpread, run
from da_plugins.enkf import ESMDA, ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import HybridEnKF, LREnKF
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
