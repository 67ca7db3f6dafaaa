"""`reject` and heavy tails, under the schemes that judge each reading by the others."""

import numpy as np
import pytest
from scipy import stats

import da_core
from da_core import (
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    StaticModel,
    StudentNoise,
    assimilate,
)
from da_plugins.inverse import Invert, Series, Tracker, invert
from tests.inverse.problems import last

PRIOR = GaussianPrior(np.zeros(3), std=2.0)


def spiked(count, spikes):
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(count, 3))
    values = matrix @ [1.0, -2.0, 0.5] + rng.uniform(-0.15, 0.15, count)
    values[list(spikes)] += list(spikes.values())
    return matrix, values


def run(scheme, matrix, values, noise, **settings):
    observation = Observation(0.0, values, MatrixOperator(matrix), noise)
    return assimilate(StaticModel(), scheme, PRIOR, [observation], members=10, **settings)


@pytest.mark.parametrize("outliers", [True, False])
def test_rejected_readings_count_as_missing(outliers):
    matrix, values = spiked(40, {4: 0.48, 9: -30.0, 20: 2.0})
    values[[0, 30]] += 5  # These are withheld, and so are not rejected.
    scheme, noise = Invert(outliers=outliers), GaussianNoise(0.1)
    result = run(scheme, matrix, values, noise, reject=3, withhold=30)
    assert np.flatnonzero(last(result, "rejected")).tolist() == [4, 9, 20]
    values[[4, 9, 20]] = np.nan
    without = run(Invert(outliers=False), matrix, values, noise, withhold=30)
    np.testing.assert_allclose(result["mean"], without["mean"], atol=1e-4)
    np.testing.assert_allclose(result["spread"], without["spread"], rtol=1e-3)


def test_one_of_three_readings_is_rejected():
    three = np.tile([1.0, 0.0, 0.0], (3, 1))
    result = run(Invert(), three, [1.0, 1.0, 50.0], GaussianNoise(0.1), reject=5)
    assert last(result, "rejected").tolist() == [False, False, True]
    assert last(result, "mean")[0] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("values", [[1.0, 1.0, 50.0], [0.9, 1.0, 1.1, 0.95, 1.6, 1.5]])
@pytest.mark.parametrize("dof", [2.0, 8.0])
def test_heavy_tails_give_nearly_the_posterior_by_quadrature(values, dof):
    x = np.linspace(-2, 4, 6001)
    logs = stats.t.logpdf(np.subtract.outer(x, values) / 0.1, dof).sum(axis=1) - x**2 / 8
    mean = np.average(x, weights=(density := np.exp(logs - logs.max())))
    spread = np.average((x - mean) ** 2, weights=density) ** 0.5
    operator, prior = MatrixOperator(np.ones((len(values), 1))), GaussianPrior([0.0], std=2.0)
    result = invert(operator, prior, values, StudentNoise(0.1, dof), outliers=False)
    assert abs(result["mean"].item() - mean) < 0.4 * spread
    assert 0.6 < result["spread"].item() / spread < 1.1


def test_a_series_heeds_both():
    matrix, values = spiked(7, {2: 3.0})  # They are too few for its own rule.
    scheme, truth = Series(PRIOR), np.array([1.0, -2.0, 0.5])
    plain = run(scheme, matrix, values, GaussianNoise(0.1))
    heavy = run(scheme, matrix, values, StudentNoise(0.1, 4))
    strict = run(scheme, matrix, values, GaussianNoise(0.1), reject=5)
    assert np.flatnonzero(last(strict, "rejected")).tolist() == [2]
    assert np.abs(last(plain, "mean") - truth).max() > 0.4
    assert np.abs(np.vstack([heavy["mean"], strict["mean"]]) - truth).max() < 0.2


def test_heavy_tails_hold_where_the_noise_is_learnt(tmp_path):
    matrix, values = spiked(40, {9: 3.0})
    (tmp_path / "a.csv").write_text(
        ",".join(["time", *(f"s{k}" for k in range(40))]) + "\n" + ",".join(map(str, [0, *values]))
    )
    settings = {
        "prior": PRIOR,
        "operator": MatrixOperator(matrix),
        "model": StaticModel(),
        "scheme": Invert(outliers=False),
        "observations": {"file": str(tmp_path / "a.csv"), "heavy_tails": 4},
    }
    result = da_core.run(da_core.Experiment(settings))
    assert last(result, "weight")[9] < 0.02
    assert last(result, "noise_std")[0] < 0.15


def test_the_tracker_refuses_heavy_tails():
    with pytest.raises(da_core.EllidaError, match="heavy_tails") as caught:
        run(Tracker(PRIOR), *spiked(10, {}), StudentNoise(0.1))
    assert caught.value.kind == "input"
