import numpy as np
import pytest
from scipy import stats

from da_core import (
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    Quantiles,
    RandomWalk,
    Recorder,
    StaticModel,
    assimilate,
    simulate,
)
from tests.core.toy_plugin import Learner


def score(ensemble, truths, **options):
    """The result of an ensemble that no reading ever changes."""
    operator = MatrixOperator(np.ones((1, ensemble.shape[1])))
    steps = [Observation(t, [np.nan], operator, GaussianNoise(1)) for t in range(len(truths))]
    return assimilate(StaticModel(), Learner(), ensemble, steps, truth=truths, **options)


def test_scores_match_their_definitions():
    rng = np.random.default_rng(0)
    ensemble, truth = rng.normal(size=(7, 5)), rng.normal(size=5)
    result = score(ensemble, [truth])
    crps = np.abs(ensemble - truth).mean() - np.abs(ensemble[:, None] - ensemble).mean() / 2
    assert result["mean_crps"] == pytest.approx(crps)
    assert result["rmse"] == pytest.approx(np.linalg.norm(ensemble.mean(0) - truth) / np.sqrt(5))
    assert result["mean_spread"] == pytest.approx(np.sqrt(ensemble.var(0, ddof=1).mean()))
    np.testing.assert_array_equal(result["truth_rank"][0], (ensemble < truth).sum(axis=0))


def test_a_calibrated_ensemble_scores_as_one():
    rng = np.random.default_rng(0)
    result = score(rng.normal(size=(199, 2000)), rng.normal(size=(3, 2000)))
    assert result["mean_coverage"] == pytest.approx(0.9, abs=0.015)
    assert result["spread_to_error"] == pytest.approx(1, abs=0.03)
    assert result["mean_crps"] == pytest.approx(1 / np.sqrt(np.pi), rel=0.03)
    assert result["rank_histogram"].sum() == 6000
    assert stats.chisquare(result["rank_histogram"]).pvalue > 0.01


def test_outputs_of_some_cycles_and_of_changing_length_are_padded_across_blocks():
    class Growing(Recorder):
        def record(self, cycle):
            return {"run": np.arange(cycle.index // 2000 + 1)} if cycle.index % 2 else {}

        def summarize(self, result):
            return {"longest": result.sizes["run_dim_0"]}

    ensemble = np.arange(5.0)[:, None]
    result = score(ensemble, np.zeros((2002, 1)), recorders=[Growing(), Quantiles([0.25], 1001)])
    nan = np.nan
    np.testing.assert_array_equal(result["run"][1998:], [[nan, nan], [0, nan], [nan, nan], [0, 1]])
    assert result["longest"] == 2
    assert result["quantiles"].dropna("time").values.tolist() == [[[1.0]], [[1.0]]]


def test_a_recorder_cannot_replace_a_variable_of_the_core():
    class Greedy(Recorder):
        def record(self, cycle):
            return {"mean": 0}

    with pytest.raises(InputError, match='Greedy records "mean"'):
        score(np.eye(2), [[0, 0]], recorders=[Greedy()])


def test_the_truth_does_not_depend_on_the_sensors():
    def twin(sensors, std):
        operator = MatrixOperator(np.ones((sensors, 1)))
        steps, truth = simulate(RandomWalk(), operator, GaussianNoise(std), [0], range(1, 500))
        return np.array([step.values for step in steps]), np.array(list(truth))

    (readings, truth), (_, other) = twin(3, 0.5), twin(1, 2)
    np.testing.assert_array_equal(truth, other)
    assert (readings - truth).std() == pytest.approx(0.5, rel=0.06)
