import numpy as np
import pytest

from da_core.algebra import draws, standard_normal


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
@pytest.mark.parametrize("shape", [(2, 3), (500, 101)])
def test_the_draws_and_the_state_after_them_are_numpys(bits, shape):
    ours, twin = np.random.Generator(bits(7)), np.random.Generator(bits(7))
    for _ in range(2):
        np.testing.assert_array_equal(standard_normal(ours, shape), twin.standard_normal(shape))
        assert ours.random() == twin.random()


def test_the_compiled_loop_is_numpys_in_the_tails_too():
    found = np.empty(1_000_000)
    source = np.random.PCG64(3)
    draws._fill(draws._words(source), found)
    np.testing.assert_array_equal(found, np.random.default_rng(3).standard_normal(len(found)))
    assert np.abs(found).max() > 4.5


def test_a_restored_generator_repeats_its_draws():
    rng = np.random.default_rng(0)
    state = rng.bit_generator.state
    first = standard_normal(rng, (30, 30))
    rng.bit_generator.state = state
    np.testing.assert_array_equal(standard_normal(rng, (30, 30)), first)
