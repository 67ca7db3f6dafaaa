"""Designs against the Kalman filter's own recursion, tried on every subset."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from da_core import (
    DenseCovariance,
    DerivedOutput,
    EllidaWarning,
    Experiment,
    FilterError,
    FunctionOperator,
    GaussianPrior,
    InputError,
    LinearModel,
    MatrixOperator,
    RandomWalk,
    StateSpaceModel,
    StaticModel,
    design,
)
from da_core.experiments import designing
from da_core.placement import search, stages


class Linear:
    """A random linear problem, with 10 candidate sensors."""

    def __init__(self, seed, size=5, cycles=1, correlated=False, decay=0.0):
        rng = np.random.default_rng(seed)
        self.step = 0.95 * np.linalg.qr(rng.normal(size=(size, size)))[0]
        self.kick = 0.2 * rng.normal(size=(size, 2))
        self.sensors = rng.normal(size=(10, size))
        root = rng.normal(size=(size, size)) * np.exp(-decay * np.arange(size))
        self.prior, self.cycles = root @ root.T + 1e-12 * np.eye(size), cycles
        mix = np.diag(rng.uniform(0.3, 2, 10)) + correlated * 0.3 * rng.normal(size=(10, 10))
        self.noise, self.scored = mix @ mix.T, np.eye(size)

    def experiment(self, **settings):
        model = LinearModel(self.step, covariance=DenseCovariance(self.kick @ self.kick.T))
        return Experiment(
            {
                "members": 2,
                "model": model,
                "prior": GaussianPrior(np.zeros(len(self.step)), cov=self.prior),
                "operator": MatrixOperator(self.sensors),
                "scheme": {"use": "enkf.etkf"},
                "observations": {"noise_cov": self.noise},
                "twin": {"interval": 1.0, "stop": float(self.cycles)},
            }
            | settings
        )

    def error(self, subset, first=0):
        subset, p, squares = [int(x) for x in subset], self.prior, []
        h, r = self.sensors[subset], self.noise[np.ix_(subset, subset)]
        for _ in range(self.cycles):
            p = self.step @ p @ self.step.T + self.kick @ self.kick.T
            p = p - p @ h.T @ np.linalg.solve(h @ p @ h.T + r, h @ p)
            p = (p + p.T) / 2
            squares.append((self.scored @ p @ self.scored.T).diagonal().mean())
        return np.sqrt(np.mean(squares[first:]))

    def least(self, count, kept=(), first=0):
        subsets = (s for s in itertools.combinations(range(10), count) if set(kept) <= set(s))
        return min(self.error(subset, first) for subset in subsets)


@pytest.mark.parametrize("cycles", [1, 6])
@pytest.mark.parametrize("correlated", [False, True])
def test_a_small_problem_gets_the_best_subset_and_its_exact_errors(cycles, correlated):
    problem = Linear(0, cycles=cycles, correlated=correlated)
    found = design(problem.experiment(), 3)
    assert found.expected_error == pytest.approx(problem.least(3))
    assert found.expected_error == pytest.approx(problem.error(found.chosen))
    assert found.error_with_all == pytest.approx(problem.error(range(10)))
    assert found.errors[1] == pytest.approx(problem.least(1))
    assert found.errors[4] == pytest.approx(problem.least(4, [int(x) for x in found.chosen]))
    assert list(found.errors) == list(range(7))
    assert found.draws == 1


@pytest.mark.parametrize("cycles", [1, 4])
def test_the_search_of_a_large_problem_comes_within_five_percent(monkeypatch, cycles):
    monkeypatch.setattr(search, "_MOST_SUBSETS", 0)
    monkeypatch.setattr(search, "_BUDGET", 0)
    for seed in range(1, 6):
        problem = Linear(seed, cycles=cycles, correlated=seed % 2)
        found = design(problem.experiment(), 4)
        assert found.expected_error == pytest.approx(problem.error(found.chosen))
        assert found.expected_error <= 1.05 * problem.least(4)


def test_kept_sensors_stay_and_the_window_is_what_counts():
    problem = Linear(2, cycles=6)
    found = design(problem.experiment(window=[4.0, 6.0]), 3, keep=[7, "1"])
    assert (found.kept, found.span) == (["1", "7"], (4, 6))
    assert found.expected_error == pytest.approx(problem.least(3, (1, 7), first=3))
    assert design(problem.experiment(), 2, keep=[7, 1]).chosen == ["1", "7"]
    assert len(design(problem.experiment(), 10).chosen) == 10


def test_a_model_that_is_known_only_by_its_forecast_gets_the_same_errors():
    problem = Linear(3, cycles=20)

    class Opaque(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return ensemble @ problem.step.T + rng.normal(size=(len(ensemble), 2)) @ problem.kick.T

    found = design(problem.experiment(model=Opaque()), 3)
    assert found.expected_error == pytest.approx(problem.error(found.chosen), rel=0.05)
    assert problem.error(found.chosen) <= 1.02 * problem.least(3)


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_large_state_is_followed_in_its_leading_directions(monkeypatch, cycles):
    monkeypatch.setattr(designing, "_RANK", 20)
    monkeypatch.setattr(designing, "_RANK_AT_ONCE", 20)
    problem = Linear(4, size=60, cycles=cycles, decay=0.3)
    found = design(problem.experiment(), 3)
    assert found.expected_error == pytest.approx(problem.error(found.chosen), rel=0.02)
    assert problem.error(found.chosen) <= 1.01 * problem.least(3)


def test_the_cycles_of_a_slow_run_are_taken_together_if_the_model_keeps_time(monkeypatch):
    monkeypatch.setattr(stages, "_STAGES", 100)
    problem = Linear(5, size=2, cycles=600)
    with pytest.warns(EllidaWarning, match="up to time 200"):
        design(problem.experiment(), 1)

    problem.step, problem.kick = np.eye(2), 0.005 * np.eye(2)
    found = design(problem.experiment(window=[100.0, 600.0], model=RandomWalk(0.005)), 2)
    assert found.span[1] == 600
    assert found.expected_error == pytest.approx(problem.error(found.chosen, 99), rel=0.02)

    with pytest.warns(EllidaWarning, match="up to time 200"):  # It takes one step in each call.
        design(problem.experiment(), 1)


def static(read, **settings):
    parts = {"model": StaticModel(), "prior": GaussianPrior([0.0], std=1.0)}
    parts |= {"operator": FunctionOperator(read), "scheme": {"use": "enkf.etkf"}}
    return Experiment({"members": 2, "observations": {"noise_std": 0.1}, **parts, **settings})


def test_a_nonlinear_sensor_is_judged_across_the_prior_and_not_at_its_mean():
    found = design(static(lambda x: np.hstack([0.1 * x, 5 * x**3])), 1, draws=30)
    assert found.chosen == ["1"]


@pytest.mark.parametrize(("size", "cycles"), [(5, 1), (5, 4), (60, 3)])
def test_a_design_can_aim_at_a_derived_output(monkeypatch, size, cycles):
    monkeypatch.setattr(designing, "_RANK", 20)
    problem = Linear(6, size=size, cycles=cycles, decay=0.3)
    rows = np.random.default_rng(0).normal(size=(3, size))
    output = DerivedOutput("load", MatrixOperator(rows), readings=[0, 2])
    experiment = problem.experiment(recorders={"load": output})
    of_state = design(experiment, 2)
    assert of_state.target == "state"
    assert of_state.expected_error == pytest.approx(problem.error(of_state.chosen), rel=0.02)

    found, problem.scored = design(experiment, 2, target="load"), rows[[0, 2]]
    assert found.expected_error == pytest.approx(problem.error(found.chosen), rel=0.02)
    assert problem.error(found.chosen) <= 1.01 * problem.least(2)


def test_an_unknown_offset_is_allowed_for():
    experiment = static(lambda x: np.hstack([2 * x, x]))
    assert design(experiment, 1).chosen == ["0"]
    unknown = {"zero": {"key": "observations.offset[0]", "std": 1.0}}
    found = design(experiment.with_settings({"unknowns": unknown}), 1)
    assert found.chosen == ["1"]
    assert found.expected_error == pytest.approx(101**-0.5)


@pytest.mark.parametrize(
    ("choose", "options", "words"),
    [
        (11, {}, "only 10 sensors"),
        (0, {}, "not 0"),
        (2.5, {}, "not 2.5"),
        (2, {"draws": 0}, "draws"),
        (2, {"target": "lift"}, "lift"),
        (2, {"keep": ["p3"]}, '"p3"'),
        (1, {"keep": [1, 2]}, "at least 2"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(choose, options, words):
    with pytest.raises(InputError, match=words):
        design(Linear(0).experiment(), choose, **options)


def test_a_model_that_cannot_be_linearized_is_named():
    class Exploding(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return ensemble * np.nan

    class Unseeded(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return ensemble + np.random.default_rng().normal(size=ensemble.shape)

    with pytest.raises(FilterError, match="Exploding"):
        design(Linear(0).experiment(model=Exploding()), 1)
    with pytest.raises(InputError, match="Unseeded"):
        design(Linear(0).experiment(model=Unseeded()), 1)


def test_the_command_gives_what_python_does(ellida, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["design", "lorenz.l63", "--set", "twin.stop=2", "--choose", "2", "--keep", "2"]
    status, printed, _ = ellida(*words, "--json", "--figure", "error.png")
    found = design(Experiment.load("lorenz.l63", {"twin.stop": 2.0}), 2, keep=["2"])
    assert status == 0
    assert json.loads(printed)["chosen"] == found.chosen
    assert json.loads(printed)["errors"]["2"] == found.expected_error
    assert Path("error.png").read_bytes().startswith(b"\x89PNG")
    assert "2 (kept)" in ellida(*words)[1]
    assert ellida(*words, "--choose", "4")[0] == 2


def test_a_noise_that_is_left_to_be_learnt_is_refused():
    twin = {"interval": 1.0, "stop": 1.0, "noise_std": 0.1}
    settings = {"prior": GaussianPrior([0.0], std=1.0), "operator": MatrixOperator([[1.0], [2.0]])}
    with pytest.raises(InputError, match=r"observations\.noise_std"):
        design(Experiment(settings | {"observations": {}, "twin": twin}), 1)
