import warnings

import numpy as np
import pytest
from scipy import stats

from da_core import (
    EllidaWarning,
    Experiment,
    Filter,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    InputError,
    LinearModel,
    MatrixOperator,
    Observation,
    RandomWalk,
    StateSpaceModel,
    StaticModel,
    Unknown,
    assimilate,
    judge,
    run,
    simulate,
)
from da_core.results.snapshot import Snapshot
from da_plugins.lowrank import ExtendedKalman, Mixture
from da_plugins.lowrank.branches.figures import plot_branches
from da_plugins.vortex.figures.rivals import rivals

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


class Square(MatrixOperator):
    def observe(self, ensemble, time):
        return super().observe(ensemble, time) ** 2

    def jacobian(self, ensemble, time):
        return 2 * super().observe(ensemble, time)[:, :, None] * self.matrix


SQUARE = Square([[1.0]])
GRID = np.linspace(-6, 6, 24001)


def quantiles(distribution, count=200):
    return distribution.ppf((np.arange(count) + 0.5) / count)[:, None]


def readings(values, operator=SQUARE, std=0.1):
    return [Observation(t, [y], operator, GaussianNoise(std=std)) for t, y in enumerate(values)]


def positive_weight(result):
    return (result["branch_weight"] * (result["branch_mean"][..., 0] > 0)).sum("branch").values


def independent(members, size):
    """Gaussian members with no correlation, so that every scheme takes the same prior from them."""
    draws = np.random.default_rng(0).permuted(
        quantiles(stats.norm(), members).repeat(size, 1), axis=0
    )
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * (members - 1) ** 0.5


@pytest.mark.parametrize("noise", [0, 0.02, 0.3])
def test_on_a_linear_problem_it_is_the_kalman_filter(noise):
    model = LinearModel([[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0, 1]], noise)
    operator, errors = (
        MatrixOperator([[1, 0, 1], [0, 1, 0]]),
        GaussianNoise(cov=[[1, 0.5], [0.5, 2]]),
    )
    observations = list(simulate(model, operator, errors, [1, 0, -1], range(40))[0])
    observations[3].values[0] = observations[15].values[:] = np.nan
    found, exact = (
        assimilate(model, scheme, independent(60, 3), observations)
        for scheme in (Mixture(4), ExtendedKalman())
    )
    for name in ("mean", "spread", "log_likelihood", "innovation"):
        np.testing.assert_allclose(found[name], exact[name], atol=1e-6)
    assert (found["branch_weight"][:, 0] == 1).all()
    assert judge(found).level == "consistent"


@pytest.mark.parametrize(
    "prior",
    [stats.norm(0.5, 1), stats.uniform(-2, 5), stats.gumbel_r(0.2, 0.9), stats.uniform(-0.5, 3)],
)
def test_two_modes_have_the_weights_and_the_evidence_of_quadrature(prior):
    values = [1.05, 0.9, 1.1, 1.0, 0.95]
    posterior = prior.pdf(GRID) * stats.norm.pdf(values, GRID[:, None] ** 2, 0.1).prod(axis=1)
    result = assimilate(StaticModel(), Mixture(), quantiles(prior), readings(values))
    assert positive_weight(result)[-1] == pytest.approx(
        posterior[GRID > 0].sum() / posterior.sum(), abs=0.05
    )
    evidence = np.log(posterior.sum() * (GRID[1] - GRID[0]))
    assert result["total_log_likelihood"] == pytest.approx(evidence, abs=0.15)
    assert any("2 rival" in x for x in judge(result).findings) == (prior.pdf(-1) > 0)


def test_equivalent_states_are_one_branch_with_the_evidence_of_both():
    class Unsigned(StaticModel):
        def nearest_equivalent(self, states, references):
            return np.copysign(states, references)

    both, one = (
        assimilate(model, Mixture(), quantiles(stats.norm(0.5, 1)), readings([1.0, 1.1]))
        for model in (StaticModel(), Unsigned())
    )
    assert (one["branch_weight"][:, 0] == 1).all()
    assert one["total_log_likelihood"] == pytest.approx(
        float(both["total_log_likelihood"]), abs=0.01
    )
    assert judge(one).level == "consistent"
    _, history = plot_branches(both).axes
    assert [x.get_text() for x in history.get_legend().get_texts()] == ["likeliest", "second"]


class Relative(StaticModel):
    def relative_discrepancy(self, states, reference):
        return np.linalg.norm(states - reference, axis=1) / np.linalg.norm(reference)


@pytest.mark.parametrize("unknowns", [None, {"noise": Unknown("observations.noise_std", std=0.01)}])
@pytest.mark.parametrize(("count", "level"), [(14, "doubtful"), (25, "consistent")])
def test_an_honest_spread_is_doubtful_while_it_leaves_the_answer_loose(count, level, unknowns):
    both, noise = MatrixOperator(np.eye(2)), GaussianNoise(std=1)
    observations = list(simulate(Relative(), both, noise, [3, 3], range(count))[0])
    members = 10 * independent(20, 2)
    result = assimilate(Relative(), Mixture(2), members, observations, unknowns=unknowns)
    exact = np.sqrt(2 / (count + 0.01)) / np.linalg.norm(result["mean"][-1])
    assert result["expected_discrepancy"][-1] == pytest.approx(exact, rel=0.02)
    assert exact < 0.1
    assert judge(result).level == level


def test_members_in_two_clusters_start_two_branches():
    members = np.vstack([quantiles(stats.norm(-3, 0.3), 30), quantiles(stats.norm(3, 0.3), 90)])
    last = assimilate(StaticModel(), Mixture(), members, readings([0], MatrixOperator([[1]]), 10))
    np.testing.assert_allclose(last["branch_weight"][0, :2], [0.75, 0.25], atol=0.01)
    np.testing.assert_allclose(last["branch_mean"][0, :2, 0], [3, -3], atol=0.01)


@pytest.mark.parametrize("jacobian", [None, lambda x: np.eye(1)])
def test_the_motion_decides_between_two_modes(jacobian):
    model = FunctionModel(lambda x: x + 0.01, 0.001, jacobian=jacobian)
    values = (-1 + 0.01 * np.arange(20)) ** 2
    result = assimilate(model, Mixture(4), quantiles(stats.norm(0.5, 1)), readings(values))
    assert positive_weight(result)[0] > 0.6
    assert result["mean"][-1, 0] == pytest.approx(-0.81, abs=0.01)


def test_a_branch_splits_when_a_walk_passes_where_the_sign_is_lost():
    values = np.concatenate([np.linspace(2, 0, 12), np.linspace(0, 2, 12)]) ** 2
    result = assimilate(RandomWalk(0.3), Mixture(), quantiles(stats.norm(2, 0.2)), readings(values))
    assert positive_weight(result)[4] > 0.99
    assert positive_weight(result)[-1] == pytest.approx(0.5, abs=0.15)


def test_it_searches_again_after_a_jump():
    cube = FunctionOperator(lambda x: x**3, lambda x: 3 * x[None] ** 2)
    values = np.repeat([1.0, -8.0], [20, 60])
    result = assimilate(
        StaticModel(), Mixture(4), quantiles(stats.norm(0, 2)), readings(values, cube)
    )
    assert result["mean"][-1, 0] == pytest.approx(-2, abs=0.01)
    assert any("searched again" in x for x in judge(result).findings)


def test_bearings_on_either_side_of_the_cut_and_an_operator_for_each_cycle():
    def bearing(station):
        return FunctionOperator(
            lambda p: np.arctan2(p[1] - station, p[0]), sensor_periods=2 * np.pi
        )

    truth, operators = np.array([[-3.0, 0.0]]), [bearing(y) for y in np.linspace(-2, 2, 17)]
    observations = [
        Observation(t, x.observe(truth, 0)[0], x, GaussianNoise(std=0.01))
        for t, x in enumerate(operators)
    ]
    result = assimilate(StaticModel(), Mixture(4), 3 * independent(50, 2), observations)
    np.testing.assert_allclose(result["mean"][-1], truth[0], atol=0.01)


def test_a_condensed_window_keeps_what_the_readings_said(monkeypatch):
    for module in ("mixture", "branches.schedule"):
        monkeypatch.setattr(f"da_plugins.lowrank.{module}.LONGEST_EXACT", 64)
    model, operator = RandomWalk(0.002), MatrixOperator([[1, 0], [1, 1]])
    observations = list(simulate(model, operator, GaussianNoise(std=1), [1, -1], range(170))[0])
    loop = Filter(model, Mixture(2), independent(40, 2))
    for observation in observations:
        loop.step(observation)
    assert 0 < loop.state.belief.window.condensed < len(loop.state.belief.window.times) <= 65
    exact = assimilate(model, ExtendedKalman(), independent(40, 2), observations)
    for name in ("mean", "spread"):
        np.testing.assert_allclose(loop.result()[name], exact[name], atol=1e-3)


@pytest.mark.parametrize("stop", [1, 3, 6, 15])
def test_a_restored_run_equals_an_unbroken_one(stop):
    operator, noise = Square([[1.0], [0.5]]), GaussianNoise(cov=[[0.01, 0.005], [0.005, 0.02]])
    observations = list(simulate(RandomWalk(0.001), operator, noise, [1], range(18))[0])
    observations[2].values[:] = observations[4].values[0] = np.nan
    whole, first, second = (
        Filter(RandomWalk(0.001), Mixture(4), quantiles(stats.norm())) for _ in "abc"
    )
    for observation in observations[:stop]:
        first.step(observation)
    saved = Snapshot.of(first.state, first.journal, True)
    second.state = saved.restore(second.state, first.ensemble, second.journal)
    for loop, steps in ((whole, observations), (second, observations[stop:])):
        for observation in steps:
            loop.step(observation)
    for name in ("branch_mean", "branch_weight", "log_likelihood"):
        np.testing.assert_array_equal(second.result()[name], whole.result()[name][stop:])


def test_it_finds_three_vortices_from_a_box_and_shows_rivals_while_there_are_any():
    result = run(
        Experiment.load(
            "vortex.box", {"twin.stop": 0.64, "window": [0.64, 0.64], "scheme.branches": 6}
        )
    )
    assert result["rmse"] < 0.1
    assert result["branch_weight"].sum("branch").values == pytest.approx(1)
    np.testing.assert_array_equal(result["branch_mean"][:, 0], result["mean"])
    early = result.isel(time=[0]).assign(
        branch_weight=lambda x: 0 * x["branch_weight"] + [0.6, 0.3, 0.1, 0, 0, 0]
    )
    assert len(rivals(early).axes) == 3


def test_it_estimates_unknowns():
    gain = {
        "gain": Unknown("observations.gain", std=0.2),
        "noise": Unknown("observations.noise_std"),
    }
    model = FunctionModel(lambda x: x + 0.1, jacobian=lambda x: np.eye(1))
    values = 1.2 * (-1 + 0.1 * np.arange(33)) ** 2 + np.random.default_rng(0).normal(0, 0.1, 33)
    result = assimilate(
        model, Mixture(4), quantiles(stats.norm(0.5, 1)), readings(values), unknowns=gain
    )
    assert result["mean"][-1, 0] == pytest.approx(2.2, abs=0.05)
    assert result["gain_mean"][-1].item() == pytest.approx(1.2, abs=0.06)
    assert result["branch_mean"].shape == (33, 4, 1)


def test_rivals_that_differ_only_in_an_unknown_show_its_values():
    class Heater(StateSpaceModel):
        def __init__(self, current=0.3):
            self.current = current

        def forecast(self, ensemble, start, stop, rng):
            return ensemble + self.current**2 * (stop - start)

    unknowns = {"current": Unknown("model.current", std=1.0, bounds=[-9, 9])}
    observations = readings([0, 1, 2, 3], MatrixOperator([[1]]))
    result = assimilate(
        Heater(), Mixture(4), quantiles(stats.norm(), 20), observations, unknowns=unknowns
    )
    np.testing.assert_allclose(result["branch_current_mean"][-1, :2], [1, -1], atol=0.01)
    np.testing.assert_allclose(result["branch_current_spread"][:, 0], result["current_spread"])
    assert "puts current at -" in judge(result).findings[0]
    assert "current" in [ax.get_title() for ax in plot_branches(result).axes]


def test_what_it_cannot_do_is_refused():
    def start(members, **options):
        with warnings.catch_warnings(action="ignore", category=EllidaWarning):
            assimilate(StaticModel(), Mixture(), members, readings([1.0]), **options)

    with pytest.raises(InputError, match=r"10 members.*16 branches"):
        start(quantiles(stats.norm(), 10))
    with pytest.raises(InputError, match="identical"):
        start(np.ones((20, 1)))
    with pytest.raises(InputError, match="Mixture"):
        start(quantiles(stats.norm()), smooth=2)
