import numpy as np
import pytest

from da_core import InputError
from da_core.algebra import Spectrum, kalman_weights, perturbed_weights


@pytest.mark.parametrize("shape", [(3, 8), (8, 3), (50, 37), (90, 70), (300, 400), (400, 300)])
@pytest.mark.parametrize("scale", [0.0, 1.0, 1e5])
def test_both_routes_give_the_gain_of_the_svd(shape, scale):
    rng = np.random.default_rng(0)
    rank = min(*shape, 40)  # The large ones are rank deficient, which has a route of its own.
    y = scale * rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    innovations = rng.standard_normal((4, shape[1]))
    u, s, vt = np.linalg.svd(y, full_matrices=False)
    expected = innovations @ vt[:rank].T * (s / (1 + s**2))[:rank] @ u.T[:rank]
    tolerance = 1e-8 * np.abs(expected).max()
    left, right = kalman_weights(y, innovations)
    np.testing.assert_allclose(left @ right, expected, atol=tolerance)
    spectrum = Spectrum.of(y)
    got = innovations @ spectrum.sensors / (1 + spectrum.values) @ spectrum.sources
    np.testing.assert_allclose(got, expected, atol=tolerance)


def test_shapes_that_do_not_fit_are_refused():
    responses = np.ones((5, 3))
    with pytest.raises(InputError, match="do not go with"):
        kalman_weights(responses, np.ones((5, 2)))
    with pytest.raises(InputError, match="do not go with"):
        perturbed_weights(responses, np.ones(3), np.ones((4, 3)))
