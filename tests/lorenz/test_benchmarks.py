"""The analysis errors that DAPPER lists for the literature's settings.

Lorenz 63 now and then loses track, so its other rows need many seeds. They are a study:
`python -m benchmarks.studies.schemes lorenz OUT`.
"""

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
    ("l63", 100, StochasticEnKF(inflation=1.01), 0.56),
]


@pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
@pytest.mark.parametrize(("system", "members", "scheme", "listed"), BENCHMARKS, ids=repr)
def test_the_literatures_error_is_met(system, members, scheme, listed):
    experiment = Experiment.load(f"lorenz.{system}", {"members": members, "scheme": scheme})
    seeds = 1 if system == "l96" else 3
    errors = [run(experiment.with_settings({"seed": seed}))["rmse"] for seed in range(seeds)]
    assert np.mean(errors) == pytest.approx(listed, rel=0.1)
