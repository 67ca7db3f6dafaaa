import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import BoxPrior, Flow, PatchPrior, RingPrior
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


def test_the_box_is_uniform_over_its_part_in_the_fluid():
    rng = np.random.default_rng(0)
    x, y, strength = (
        BoxPrior(Flow(2, 1, "wall"), [0, 3], [-1, 2], [-1, 1]).sample(4000, rng).reshape(-1, 3).T
    )
    for values, ends in ((x, (0, 3)), (y, (0, 2)), (strength, (-1, 1))):
        np.testing.assert_allclose(
            np.quantile(values, np.linspace(0, 1, 5)), np.linspace(*ends, 5), atol=0.04
        )
    x, y, _ = BoxPrior(Flow(1, 0, "cylinder"), [-2, 2], [-2, 2], [0, 1]).sample(200, rng).T
    assert np.hypot(x, y).min() > 1


@pytest.mark.parametrize("change", [{"x": [1, 1]}, {"circulation": [1, -1]}, {"y": [-2, 0]}])
def test_an_empty_box_is_refused(change):
    with pytest.raises(InputError, match="empty"):
        BoxPrior(Flow(1, 0, "wall"), **{"x": [0, 1], "y": [0, 1], "circulation": [0, 1], **change})
