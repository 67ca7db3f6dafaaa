import json
from pathlib import Path

import attrs
import numpy as np
import pytest

from da_core import (
    DenseCovariance,
    EllidaWarning,
    FilterError,
    GaussianNoise,
    GaussianPrior,
    InputError,
    Observation,
)
from da_plugins.enkf import StochasticEnKF
from da_plugins.lowrank import HybridEnKF, LREnKF, gramians
from da_plugins.vortex import Flow, Pressure
from tests.schemes.problems import (
    Bent,
    GivenDraws,
    ProductsOnly,
    linear_observation,
    noise_covariance,
    problem,
    random_covariance,
    through,
    update,
)

REFERENCE = Path(__file__).parent.parent / "reference" / "analysis_step.json"


@pytest.mark.parametrize(
    "case", json.loads(REFERENCE.read_text())["cases"], ids=lambda c: c["name"]
)
def test_an_analysis_matches_the_authors_code(case):
    flow = Flow(5, 0, "wall", case["blob_radius"], (case["freestream"], 0.0))
    pressure = Pressure(flow, [[x, 0.0] for x in case["sensors_x"]])
    observation = Observation(0.0, case["observation"], pressure, GaussianNoise(case["noise_std"]))
    scheme = StochasticEnKF("sampled")
    if case["scheme"] == "lrenkf":
        scheme = LREnKF(ranks=(case["rank_x"], case["rank_y"]), noise_covariance="sampled")
    draws = GivenDraws(np.array(case["perturbations"]) / case["noise_std"])
    got = scheme.update(case["forecast"], observation, draws).ensemble
    np.testing.assert_allclose(got, case["analysis"], rtol=0, atol=1e-9)


def whitenings(ensemble):
    """Each choice, with its factor L."""
    given = random_covariance(ensemble.shape[1], np.random.default_rng(3))
    anomalies = (ensemble - ensemble.mean(axis=0)) / np.sqrt(len(ensemble) - 1)
    return [
        ("diagonal", np.diag(ensemble.std(axis=0, ddof=1))),
        ("ensemble", anomalies.T),
        (DenseCovariance(given), np.linalg.cholesky(given)),
        (GaussianPrior(ensemble[0], cov=given), np.linalg.cholesky(given)),
    ]


def plain_gramians(states, observation, factor):
    root = np.linalg.cholesky(noise_covariance(observation))
    g = np.linalg.solve(root, observation.operator.jacobian(states, 0.0)) @ factor
    return np.mean(g.mT @ g, axis=0), np.mean(g @ g.mT, axis=0)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("choice", range(4))
@pytest.mark.parametrize("matrix_free", [False, True])
def test_the_update_is_the_papers_for_each_whitening(correlated, choice, matrix_free):
    ensemble, observation = problem(9, 6, 5, bend=0.3, correlated=correlated)
    whitening, factor = whitenings(ensemble)[choice]
    pair = plain_gramians(ensemble[:4], observation, factor)
    for got, expected in zip(gramians(ensemble, observation, whitening, 4), pair, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-10)

    rng = np.random.default_rng(1)
    draws, chosen = rng.standard_normal((9, 5)), np.argsort(rng.standard_normal(9))[:4]
    pair = plain_gramians(ensemble[chosen], observation, factor)
    v, u = np.linalg.eigh(pair[0])[1][:, -3:], np.linalg.eigh(pair[1])[1][:, -2:]
    project = np.linalg.inv(np.linalg.cholesky(noise_covariance(observation))).T @ u
    predicted = observation.predict(ensemble)
    a = (ensemble - ensemble.mean(axis=0)) @ np.linalg.pinv(factor).T @ v / 8**0.5
    b = (predicted - predicted.mean(axis=0)) @ project / 8**0.5
    d = (observation.values - predicted) @ project - draws @ u
    expected = ensemble + d @ np.linalg.solve(b.T @ b + np.eye(2), b.T @ a) @ v.T @ factor.T
    scheme = LREnKF(ranks=(3, 2), whitening=whitening, jacobian_members=4, matrix_free=matrix_free)
    np.testing.assert_allclose(update(scheme, ensemble, observation), expected, atol=1e-9)


@pytest.mark.parametrize("sizes", [(9, 6, 5), (8, 12, 3), (20, 3, 7)])
@pytest.mark.parametrize("form", ["exact", "sampled"])
@pytest.mark.parametrize("choice", range(3))
def test_at_full_rank_it_is_the_stochastic_enkf(sizes, form, choice):
    ensemble, observation = problem(*sizes, bend=0.3, correlated=True)
    scheme = LREnKF(
        ranks=sizes[1:], whitening=whitenings(ensemble)[choice][0], noise_covariance=form
    )
    expected = update(StochasticEnKF(form), ensemble, observation)
    np.testing.assert_allclose(update(scheme, ensemble, observation), expected, atol=1e-9)


@pytest.mark.parametrize("matrix_free", [False, True])
def test_only_ensemble_whitening_updates_a_component_that_no_sensor_reads(matrix_free):
    read = np.random.default_rng(0).standard_normal(30)
    ensemble = np.column_stack([read, 2 * read])
    observation = linear_observation([[1.0, 0.0]], [3.0], 0.1)
    with pytest.warns(EllidaWarning, match='whitening="ensemble"'):
        analysis = update(LREnKF(matrix_free=matrix_free), ensemble, observation)
    np.testing.assert_allclose(analysis[:, 1], ensemble[:, 1], atol=1e-12)
    analysis = update(LREnKF(whitening="ensemble", matrix_free=matrix_free), ensemble, observation)
    assert analysis[:, 1].mean() == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize(
    ("settings", "rank"),
    [
        ({"energy": 0.9}, 1),
        ({"energy": 0.999}, 2),
        ({"noise_threshold": 1.0}, 3),
        ({"noise_threshold": 1e9}, 1),
        ({"noise_threshold": 1e-9}, 4),
        ({"ranks": [9, 9]}, 4),
    ],
)
def test_rank_rules(settings, rank):
    ensemble = np.random.default_rng(0).standard_normal((10, 4))
    matrix = np.diag(np.sqrt([1e4, 1e2, 2, 0.5]) / ensemble.std(axis=0, ddof=1))
    observation = linear_observation(matrix, np.zeros(4), 1.0)
    analysis = LREnKF(**settings).update(ensemble, observation, np.random.default_rng(0))
    assert analysis.diagnostics == {"rank_x": rank, "rank_y": rank}


@pytest.mark.parametrize("settings", [{}, {"ranks": (7, 5)}, {"noise_threshold": 0.01}], ids=str)
def test_products_alone_give_the_dense_update(settings):
    ensemble, o = problem(6, 300, 120, bend=0.3)
    operator = Bent(o.operator.matrix * 0.9 ** np.arange(120)[:, None])
    dense = update(LREnKF(**settings), ensemble, through(operator, o))
    free = update(
        LREnKF(**settings, matrix_free=True), ensemble, through(ProductsOnly(operator), o)
    )
    np.testing.assert_allclose(free, dense, atol=1e-6)


def test_an_operators_own_gramians_are_used():
    ensemble, observation = problem(9, 6, 5, bend=0.3)

    class Direct(ProductsOnly):
        def gramians(self, ensemble, time, state_scale, noise_std):
            g = self.operator.jacobian(ensemble, time) * state_scale / noise_std[:, None]
            return np.mean(g.mT @ g, axis=0), np.mean(g @ g.mT, axis=0)

    got = update(LREnKF(energy=0.8), ensemble, through(Direct(observation.operator), observation))
    np.testing.assert_allclose(got, update(LREnKF(energy=0.8), ensemble, observation))


@pytest.mark.parametrize("scheme", [LREnKF(), HybridEnKF(), HybridEnKF(weight=0.5)], ids=repr)
@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_jacobian_that_is_not_finite_is_named(scheme, matrix_free):
    class Broken(Bent):
        def jacobian(self, ensemble, time):
            return super().jacobian(ensemble, time) * [1, np.nan, 1]

    ensemble, observation = problem(5, 3, 4)
    broken = through(Broken(observation.operator.matrix), observation)
    with pytest.raises(FilterError, match="Jacobian"):
        update(attrs.evolve(scheme, matrix_free=matrix_free), ensemble, broken)


@pytest.mark.parametrize(
    "settings",
    [
        {"energy": 99},
        {"ranks": 3},
        {"ranks": (0, 2)},
        {"ranks": (2.5, 2)},
        {"ranks": (2, 2), "noise_threshold": 1},
        {"whitening": "full"},
        {"whitening": np.eye(2)},
        {"square_root": True, "noise_covariance": "sampled"},
        {"jacobian_members": 0},
    ],
    ids=str,
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(InputError):
        LREnKF(**settings)
