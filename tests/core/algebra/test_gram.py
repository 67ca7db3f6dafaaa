import numpy as np
import pytest

from da_core.algebra.gram import Gram


@pytest.mark.parametrize("shape", [(210, 260), (260, 210), (200, 200)])
@pytest.mark.parametrize("rank", [1, 30, 200])
def test_the_gains_are_those_of_the_svd(shape, rank):
    rng = np.random.default_rng(rank)
    y = (
        rng.normal(size=(shape[0], rank))
        * np.logspace(0, -6, rank)
        @ rng.normal(size=(rank, shape[1]))
    )
    innovation, responses = rng.normal(size=shape[1]), rng.normal(size=(5, shape[1]))
    left, singular, right = np.linalg.svd(y, full_matrices=False)
    total = 1 + singular**2
    gain, reduced = ((right.T * singular / x) @ left.T for x in (total, total + total**0.5))
    gram = Gram.of(y, len(responses))
    np.testing.assert_allclose(gram.kalman(responses), responses @ gain, atol=1e-9)
    wanted = innovation @ gain - 2 * responses @ reduced
    np.testing.assert_allclose(gram.square_root(innovation, responses), wanted, atol=1e-9)


def test_the_most_precise_readings_that_it_takes_keep_seven_digits():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 200)) * np.logspace(0, -8, 200) @ rng.normal(size=(200, 260))
    y *= 3e4 / np.linalg.norm(y)
    left, singular, right = np.linalg.svd(y, full_matrices=False)
    innovations = rng.normal(size=(5, 260))
    wanted = innovations @ (right.T * singular / (1 + singular**2)) @ left.T
    found = Gram.of(y, 5).kalman(innovations)
    assert np.abs(found - wanted).max() < 1e-7 * np.abs(wanted).max()


@pytest.mark.parametrize("entry", [1e3, np.nan])
def test_readings_that_are_too_precise_or_not_finite_take_another_route(entry):
    assert Gram.of(np.full((200, 200), entry), 5) is None
