import numpy as np
import pytest

from da_core import InputError
from da_core.algebra import gaspari_cohn


def test_the_taper_is_the_published_polynomial():
    r = np.linspace(1, 2, 11)
    outer = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    np.testing.assert_allclose(gaspari_cohn(3 * r, 3), outer, atol=1e-14)
    np.testing.assert_allclose(gaspari_cohn([0, 1, 2, 4, np.inf], 2), [1, 263 / 384, 5 / 24, 0, 0])


def test_the_taper_is_a_correlation_in_three_dimensions():
    points = np.random.default_rng(0).random((150, 3))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    assert np.linalg.eigvalsh(gaspari_cohn(distances, 0.4)).min() > 0


def test_the_half_width_must_be_positive():
    with pytest.raises(InputError, match="above 0"):
        gaspari_cohn([1.0], 0)
