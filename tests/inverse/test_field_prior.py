"""Fields whose size, lengths and edges are learnt."""

import numpy as np
import pytest

from da_core import GaussianNoise, MatrixOperator, judge
from da_core.algebra import Factor
from da_plugins.elliptic import RandomField, rectangle
from da_plugins.inverse import FieldPrior, invert
from da_plugins.inverse.priors.edges import EdgeField
from tests.inverse.problems import Products, blur, draw, grid, kalman, last, matern, rms


def read(matrix, truth, noise, rng):
    return matrix @ truth + rng.normal(0, noise, len(matrix))


def known_prior_error(covariance, matrix, values, noise, truth):
    zero, errors = np.zeros(len(truth)), noise**2 * np.eye(len(values))
    return rms(kalman(zero, covariance, matrix, values, errors)[0] - truth)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_stated_field_has_materns_covariance(axes):
    points, length = np.random.default_rng(0).uniform(size=(300, axes)), [0.5, 0.3, 0.4][:axes]
    covariance = Factor.of(FieldPrior(points, std=2.0, length=length)).times(np.eye(300))
    assert covariance.diagonal() == pytest.approx(4.0)
    assert np.abs(covariance / 4 - matern(points, length)).max() < 0.08


def test_the_edge_fields_root_inverts_its_precision():
    rng = np.random.default_rng(0)
    edges = EdgeField.on(rng.uniform(size=(150, 2))).reweighted(rng.normal(size=150))
    steps = edges.differences(np.eye(150))
    precision = steps * (edges.strength * edges.weights) @ steps.T + np.eye(150) / 100 / 150
    assert edges.times(precision) == pytest.approx(np.eye(150), abs=1e-7)


def test_size_lengths_level_and_noise_are_learnt_in_any_unit():
    rng, points = np.random.default_rng(1), grid(14)
    covariance, matrix = matern(points, [0.8, 0.15]), blur(points, 110, 0.04, rng)
    truth = draw(covariance, rng)
    values = read(matrix, truth, 0.05, rng)
    result = invert(MatrixOperator(matrix), FieldPrior(500 * points), 1e5 + 1e3 * values)
    miss = (last(result, "mean") - 1e5) / 1e3 - truth
    assert rms(miss) < 1.2 * known_prior_error(covariance, matrix, values, 0.05, truth)
    assert 0.78 < np.mean(np.abs(miss) < 1.645e-3 * last(result, "spread")) < 0.99
    along, across = last(result, "prior_length")
    assert along > 2.5 * across
    assert across == pytest.approx(75, rel=0.5)
    assert last(result, "noise_std") == pytest.approx(50, rel=0.35)
    assert last(result, "sharp_edges") < 0.5
    assert judge(result).level == "consistent"


@pytest.mark.parametrize("points", [grid(14), np.linspace(0, 1, 120)[:, None]], ids=["2-D", "1-D"])
def test_sharp_edges_are_found(points):
    rng = np.random.default_rng(2)
    truth = 2.0 * (np.abs(points - 0.45).max(axis=1) < 0.25) - 1.0 * (points[:, 0] > 0.8)
    matrix = blur(points, 100, 0.05, rng)
    values = read(matrix, truth, 0.01, rng)
    result = invert(MatrixOperator(matrix), FieldPrior(points), values)
    smooth = min(
        known_prior_error(matern(points, length), matrix, values, 0.01, truth)
        for length in (0.05, 0.1, 0.2, 0.4)
    )
    assert last(result, "sharp_edges") > 0.5
    assert rms(last(result, "mean") - truth) < 0.6 * smooth


def test_a_far_level_is_found_through_a_nonlinear_operator():
    rng, points = np.random.default_rng(3), grid(8)
    truth, operator = (
        6 + 0.4 * draw(matern(points, 0.4), rng),
        Products(blur(points, 50, 0.08, rng), 1),
    )
    values = operator.observe([truth], 0)[0] + rng.normal(0, 2.0, 50)
    result = invert(operator, FieldPrior(points), values)
    assert rms(last(result, "mean") - truth) < 0.2 * truth.std()
    assert judge(result).level == "consistent"


def test_bounds_known_values_and_regions_are_heeded():
    rng, points = np.random.default_rng(4), np.linspace(0, 1, 60)
    truth = np.maximum(np.sin(9 * points), 0) + 3 * (points > 0.5)
    operator = Products(blur(points[:, None], 25, 0.05, rng))
    values, known = (
        read(operator.matrix, truth, 0.03, rng),
        [[10, truth[10], 0], [50, truth[50], 0.01]],
    )
    prior = FieldPrior(points, bounds=(0, np.inf), known=known, regions=points > 0.5, edges=False)
    result = invert(operator, prior, values, GaussianNoise(std=0.03))
    assert min(np.min(operator.states), result["ensemble"].min()) >= 0
    assert last(result, "mean")[[10, 50]] == pytest.approx(truth[[10, 50]], abs=0.02)
    assert last(result, "spread")[10] < 1e-3 < last(result, "spread")[50] < 0.0101
    assert np.abs(last(result, "mean") - truth)[27:33].max() < 0.4


@pytest.mark.parametrize("on_mesh", [False, True])
@pytest.mark.parametrize("length", [0.04, 0.25, None])
def test_a_length_is_tested_if_stated_and_else_learnt(on_mesh, length):
    rng, mesh = np.random.default_rng(5), rectangle(x=[0, 1], y=[0, 1], spacing=1 / 14)
    points = mesh.p.T
    truth, matrix = draw(matern(points, 0.25), rng), blur(points, 90, 0.04, rng)
    prior = RandomField(mesh, length, 1.0) if on_mesh else FieldPrior(points, 0.0, 1.0, length)
    result = invert(MatrixOperator(matrix), prior, read(matrix, truth, 0.02, rng))
    assert (judge(result).level == "consistent") == (length != 0.04)
    if length != 0.25:
        found = last(result, "rival_length" if length else "prior_length")
        assert (np.abs(np.log(found / 0.25)) < np.log(2.5)).all()
