import itertools

import numpy as np
import pytest

from da_core.compiled import kernel, small_cholesky, small_product


@kernel()
def multiply(left, right, out, upper):
    small_product(left, right, out, upper)


@kernel()
def factorize(work):
    return small_cholesky(work)


def framed(values, turned):
    """A view of these values inside a border of NaN, and the whole."""
    whole = np.pad(values.T if turned else values, 2, constant_values=np.nan).copy()
    inside = whole[2:-2, 2:-2]
    return inside.T if turned else inside, whole


def is_untouched(whole):
    return np.isnan(whole).sum() == whole.size - whole[2:-2, 2:-2].size


@pytest.mark.parametrize("turned", list(itertools.product([False, True], repeat=3)))
def test_a_product_is_numpys_at_every_edge_of_a_tile(turned):
    rng = np.random.default_rng(0)
    for rows, depth, columns in itertools.product([0, 2, 4, 5, 19], [0, 2, 7], [0, 2, 8, 9, 23]):
        given = rng.normal(size=(rows, depth)), rng.normal(size=(depth, columns))
        for upper, kept in (False, np.asarray), (True, np.triu):
            matrices = zip((*given, np.zeros((rows, columns))), turned, strict=True)
            (left, _), (right, _), (out, whole) = itertools.starmap(framed, matrices)
            if min(rows, depth, columns):
                multiply(left, right, out, upper)
            else:  # Empty views count as contiguous, and each mix would be compiled.
                multiply(*given, out := np.ones((rows, columns)), upper)
            np.testing.assert_allclose(kept(out), kept(given[0] @ given[1]), atol=1e-14)
            assert is_untouched(whole)


@pytest.mark.parametrize("turned", [False, True])
def test_a_factorization_is_lapacks_at_every_edge_of_the_lanes(turned):
    rng = np.random.default_rng(0)
    for size, extra in itertools.product([2, 7, 15, 16, 17, 37], [0, 1, 9, 40]):
        samples, beside = rng.normal(size=(size, 2 * size)), rng.normal(size=(size, extra))
        lower = np.linalg.cholesky(matrix := samples @ samples.T)
        work, whole = framed(np.hstack([np.triu(matrix), beside]), turned)
        least = factorize(work)
        expected = np.hstack([lower.T, np.linalg.solve(lower, beside)])
        np.testing.assert_allclose(np.triu(work), expected, atol=1e-12)
        assert least == pytest.approx((lower.diagonal() ** 2 / matrix.diagonal()).min())
        assert is_untouched(whole)


@pytest.mark.parametrize("corner", [1.0, 0.5, np.nan])
def test_a_matrix_that_is_not_positive_definite_keeps_no_share(corner):
    assert factorize(np.array([[1.0, 1.0], [1.0, corner]])) == 0
