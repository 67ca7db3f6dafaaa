import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import Flow, PatchPrior, RingPrior
from tests.vortex import plain


def draws(prior):
    return prior.sample(4000, np.random.default_rng(0)).reshape(4000, -1, 3)


def test_ring_prior_surrounds_each_nominal_position():
    prior = RingPrior()
    vortices = draws(prior)
    shift = plain.as_complex(vortices) - plain.as_complex(prior.positions)
    assert abs(shift).max() <= 0.1 + 1e-15
    assert (abs(shift).mean(), abs(shift).std()) == pytest.approx((0.05, 0.05 / 3), rel=0.02)
    assert abs(shift.mean()) < 0.001
    assert (vortices[..., 2].mean(), vortices[..., 2].std()) == pytest.approx((0.4, 0.1), rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_ring_prior_keeps_the_sign_of_the_circulation(sign):
    assert (np.sign(draws(RingPrior(circulation=0.05 * sign))[..., 2]) == sign).all()


def test_patch_prior_has_the_papers_rings():
    vortices, gap = draws(PatchPrior(Flow(49))), 0.5 / 3.5
    z = plain.as_complex(vortices) - 0.6j
    rings = np.repeat([0, 1, 2, 3], [1, 8, 16, 24])
    np.testing.assert_allclose(abs(z.mean(axis=0)), gap * rings, atol=1e-3)
    assert z.std(axis=0).mean() == pytest.approx(0.1 * gap, rel=0.02)
    assert vortices[..., 2].sum(axis=1).mean() == pytest.approx(6, rel=1e-3)
    assert vortices[..., 2].std() == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("flow", [Flow(48), Flow(36), Flow(9, 1)])
def test_patch_prior_needs_whole_rings(flow):
    with pytest.raises(InputError, match="1, 9, 25, 49"):
        PatchPrior(flow)
