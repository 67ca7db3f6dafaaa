import pytest

from da_core.testing import check_scheme
from da_plugins.enkf import ESMDA, ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF


@pytest.mark.parametrize(
    "kind", [StochasticEnKF, ETKF, DEnKF, LETKF, EnKFN, ESMDA, LREnKF, HybridEnKF, ExtendedKalman]
)
def test_each_scheme_passes_the_checks_with_no_arguments(kind):
    check_scheme(kind())
