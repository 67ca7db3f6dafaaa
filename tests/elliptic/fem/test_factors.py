import numpy as np
import pytest
from scipy import sparse

from da_plugins.elliptic.fem.factors import Factors


@pytest.mark.parametrize("columns", [1, 100])
@pytest.mark.parametrize("transposed", [False, True])
def test_solves_as_a_dense_matrix_does(columns, transposed):
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((60, 60), density=0.08, rng=rng) + 3 * sparse.eye_array(60)
    sides = rng.standard_normal((60, columns)) * (rng.uniform(size=(60, 1)) < 0.3)
    dense = matrix.toarray().T if transposed else matrix.toarray()
    assert Factors(matrix).solve(sides, transposed) == pytest.approx(np.linalg.solve(dense, sides))
