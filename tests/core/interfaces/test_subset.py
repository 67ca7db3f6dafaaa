import numpy as np
from scipy.sparse.linalg import aslinearoperator

from da_core import GaussianNoise, MatrixOperator, Observation, ObservationOperator

MATRIX = np.random.default_rng(0).normal(size=(4, 3))


def test_selected_sensors_are_the_rows_of_the_matrix():
    whole = Observation(0, np.arange(4), MatrixOperator(MATRIX), GaussianNoise([1, 2, 3, 4]))
    part = whole.select(np.array([1, 3]))
    linear = part.operator.linearize(np.zeros(3), 0)
    np.testing.assert_allclose(linear @ np.eye(3), MATRIX[[1, 3]])
    np.testing.assert_allclose(linear.rmatmat(np.eye(2)), MATRIX[[1, 3]].T)
    np.testing.assert_allclose(part.operator.jacobian(np.zeros((1, 3)), 0)[0], MATRIX[[1, 3]])
    assert part.values.tolist() == [1, 3]
    assert part.noise.std.tolist() == [2, 4]


def test_an_operator_with_only_products_gets_its_jacobian_from_them():
    class Products(ObservationOperator):
        def observe(self, ensemble, time):
            raise AssertionError("no differences are needed")

        def linearize(self, state, time):
            return aslinearoperator(MATRIX)

    np.testing.assert_allclose(Products().jacobian(np.zeros((2, 3)), 0), [MATRIX, MATRIX])
