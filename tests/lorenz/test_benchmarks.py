"""The analysis errors that DAPPER lists for the literature's settings."""

import numpy as np
import pytest

from da_core import Experiment, run
from da_plugins.enkf import ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF

BENCHMARKS = [
    ("l96", 40, StochasticEnKF(inflation=1.06), 0.22),
    ("l96", 40, DEnKF(inflation=1.01), 0.18),
    ("l96", 24, ETKF(inflation=1.02, rotate=True), 0.18),
    ("l96", 24, EnKFN(), 0.21),
    ("l96", 7, LETKF(localization=7.28, inflation=1.04, rotate=True), 0.22),
    ("l63", 3, ETKF(inflation=1.3), 0.80),
    ("l63", 10, ETKF(inflation=1.02, rotate=True), 0.60),
    ("l63", 10, StochasticEnKF(inflation=1.04, centred=True), 0.65),
    ("l63", 100, StochasticEnKF(inflation=1.01), 0.56),
    ("l63", 10, EnKFN(rotate=True), 0.54),
]


@pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
@pytest.mark.parametrize(("system", "members", "scheme", "listed"), BENCHMARKS, ids=repr)
def test_the_literatures_error_is_met(system, members, scheme, listed):
    experiment = Experiment.load(f"lorenz.{system}", {"members": members, "scheme": scheme})
    # With ten noisy members the filter now and then loses track, so its mean needs more seeds.
    seeds = 12 if isinstance(scheme, StochasticEnKF) and members == 10 else 3
    errors = [run(experiment.with_settings({"seed": seed}))["rmse"] for seed in range(seeds)]
    assert np.mean(errors) == pytest.approx(listed, rel=0.1)
