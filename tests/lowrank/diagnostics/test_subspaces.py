import numpy as np
import pytest
from scipy.linalg import subspace_angles

from da_core import GaussianNoise, InputError, MatrixOperator, Observation
from da_plugins.lowrank.diagnostics import davis_kahan, subspace_errors


def test_the_error_is_the_sines_of_the_principal_angles_and_stays_under_its_bound():
    rng = np.random.default_rng(1)
    for size in np.logspace(-3, 1, 40):
        factor = rng.normal(size=(6, 6))
        other = factor + size * rng.normal(size=(6, 6))
        error, bound = davis_kahan(factor @ factor.T, other @ other.T)
        bases = np.linalg.svd(factor)[0], np.linalg.svd(other)[0]
        angles = [subspace_angles(*(basis[:, :r] for basis in bases)) for r in range(1, 6)]
        assert error == pytest.approx([np.linalg.norm(np.sin(a)) for a in angles], abs=1e-6)
        assert (error <= bound).all()


def test_the_bound_is_sharp_so_it_needs_its_root_of_two():
    error, bound = davis_kahan(np.diag([1, 0]), np.diag([0.5 - 1e-9, 0.5 + 1e-9]))
    assert error == pytest.approx([1])
    assert bound == pytest.approx([1])


def test_with_no_gap_there_is_no_bound():
    assert davis_kahan(np.eye(2), np.eye(2))[1].tolist() == [np.inf]


def test_the_error_falls_as_the_root_of_the_members():
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(4, 5)) * [3, 1.5, 1, 0.5, 0.2]
    operator = MatrixOperator(matrix)
    observation = Observation(0, np.zeros(4), operator, GaussianNoise(std=1))
    ensemble = rng.normal(size=(40_000, 5))
    few, many = (subspace_errors(ensemble, observation, m)["state"][0][0] for m in (40, 4000))
    assert 6 < few / many < 16


def test_with_ensemble_whitening_a_linear_operator_has_no_sampling_error():
    rng = np.random.default_rng(3)
    operator = MatrixOperator(rng.normal(size=(3, 4)))
    observation = Observation(0, np.zeros(3), operator, GaussianNoise(std=1))
    errors = subspace_errors(rng.normal(size=(12, 4)), observation, 3, "ensemble")
    assert errors["state"][0][:3] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("members", [1, 2.5, 10])
def test_a_group_must_be_a_proper_part_of_the_ensemble(members):
    observation = Observation(0, [0, 0], MatrixOperator(np.eye(2)), GaussianNoise(std=1))
    with pytest.raises(InputError, match="members"):
        subspace_errors(np.random.default_rng(0).normal(size=(10, 2)), observation, members)


@pytest.mark.parametrize("estimate", [np.eye(3), [[1, 1], [0, 1]]])
def test_a_matrix_that_is_no_gramian_of_that_size_is_refused(estimate):
    with pytest.raises(InputError, match="estimated"):
        davis_kahan(np.eye(2), estimate)
