"""A large sparse Jacobian takes another route to the same analysis."""

import numpy as np
import pytest
from scipy import sparse

import da_core as da
from da_core.algebra import jacobians
from da_core.algebra.bands import Bands
from da_core.algebra.jacobians import held_jacobian
from da_plugins.lorenz import Lorenz96, Sites
from da_plugins.lowrank import HybridEnKF

SIZE = 420


def stencil(width):
    """Sensors that each read a few neighbours, in a shuffled order."""
    rng = np.random.default_rng(0)
    bands = [rng.normal(size=SIZE - k) for k in range(width)]
    return sparse.diags_array(bands, offsets=range(width), format="csr")[rng.permutation(SIZE)]


@pytest.mark.parametrize(("width", "size"), [(1, 0.01), (3, 1.0), (3, 100.0)])
def test_bands_give_the_functions_that_eigenpairs_give(width, size):
    rng, root = np.random.default_rng(1), size * stencil(width)
    rows, others = size * rng.normal(size=(5, SIZE)), rng.normal(size=(2, SIZE))
    values, vectors = np.linalg.eigh(np.eye(SIZE) + root @ root.T + 0.25 * rows.T @ rows)
    bands = Bands.of(root, rows, 0.5)
    for found, expected in (
        (bands.solved(others), others @ vectors / values @ vectors.T),
        (bands.reduced(), rows @ vectors / (values + values**0.5) @ vectors.T),
    ):
        assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("options", "std", "banded"),
    [
        ({"weight": 0.3}, 0.5, True),
        ({"weight": 1.0, "iterations": 2}, 0.5, True),
        ({"weight": 0.3}, 1e-7, False),
    ],
)
def test_a_blend_is_the_same_by_either_route(monkeypatch, options, std, banded):
    rng, used = np.random.default_rng(2), []
    ensemble, values = rng.normal(size=(8, SIZE)), rng.normal(size=SIZE)
    noise = da.GaussianNoise(std=std * rng.uniform(1, 2, SIZE))
    observation = da.Observation(0, values, da.MatrixOperator(stencil(3)), noise)
    reduced = Bands.reduced
    monkeypatch.setattr(Bands, "reduced", lambda self: used.append(1) or reduced(self))
    found = HybridEnKF(**options).update(ensemble, observation, rng).ensemble
    monkeypatch.setattr(jacobians, "_FEWEST_SPARSE", 10**9)
    expected = HybridEnKF(**options).update(ensemble, observation, rng).ensemble
    assert len(used) == banded
    np.testing.assert_allclose(found, expected, atol=1e-9 if banded else 1e-5)


def test_a_carried_covariance_is_the_same_by_either_route(monkeypatch):
    model, rng = Lorenz96(450), np.random.default_rng(3)
    ensemble, values = rng.normal(2, 1, (8, 450)), rng.normal(2, 1, (2, 450))
    values[1, 7] = np.nan
    noise = da.GaussianNoise(std=1.0)
    readings = [da.Observation(0.05 * (k + 1), values[k], Sites(model), noise) for k in range(2)]
    found = da.assimilate(model, HybridEnKF(), ensemble, readings)
    monkeypatch.setattr(jacobians, "_FEWEST_SPARSE", 10**9)
    expected = da.assimilate(model, HybridEnKF(), ensemble, readings)
    np.testing.assert_allclose(found["mean"][0], expected["mean"][0], atol=1e-9)
    np.testing.assert_allclose(found["spread"][0], expected["spread"][0], atol=1e-9)
    # An eigenvector's sign may differ, and with it the samples of what is cut.
    assert np.abs(found["mean"][1] - expected["mean"][1]).mean() < 0.1


def test_operators_pass_a_sparse_jacobian_on():
    matrix, state = stencil(2), np.ones(SIZE)
    whole = da.MatrixOperator(matrix)
    reading = da.Observation(0, state, whole, da.GaussianNoise(std=1.0))
    for operator, expected in (
        (whole, matrix),
        (reading.select(np.array([5, 2])).operator, matrix[[5, 2]]),
        (da.FunctionOperator(lambda x: matrix @ x, lambda x: matrix), matrix),
    ):
        assert (held_jacobian(operator, state, 0.0) != expected).nnz == 0
        np.testing.assert_array_equal(operator.jacobian(state[None], 0.0)[0], expected.toarray())
        np.testing.assert_allclose(operator.observe(state[None], 0.0)[0], expected @ state)


def test_an_inherited_linearize_does_not_stand_for_a_new_jacobian():
    class Doubled(da.MatrixOperator):
        def jacobian(self, ensemble, time):
            return 2 * super().jacobian(ensemble, time)

    operator = Doubled(sparse.eye_array(2))
    assert held_jacobian(operator, np.ones(2), 0.0) is None
    assert (operator.linearize(np.ones(2), 0.0) @ np.ones(2)).tolist() == [2, 2]


def test_a_sparse_matrix_must_be_finite():
    with pytest.raises(da.InputError, match=r"matrix\[1, 0\] is nan"):
        da.MatrixOperator(sparse.csr_array([[0, 1.0], [np.nan, 0]]))
