import io
import tracemalloc
from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray as xr
from scipy.linalg import block_diag

from da_core import (
    Belief,
    BeliefScheme,
    DiagonalCovariance,
    EllidaWarning,
    Experiment,
    Filter,
    FilterError,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    RandomWalk,
    StaticModel,
    Unknown,
    assimilate,
    load_result,
    run,
    simulate,
)
from da_plugins.enkf import ESMDA, ETKF, LETKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF
from tests.core.exact import Linear
from tests.core.toy import write_readings

pytestmark = pytest.mark.filterwarnings("ignore:.*lost track", "ignore:smooth")

DIFFUSION = 0.5 * np.eye(6) + 0.25 * (np.eye(6, k=1) + np.eye(6, k=-1))
PROBLEMS = {
    "noise of low rank": Linear.random(),
    "no noise, and directions that die out": Linear.random(6, 2, 0, 30, 1e-3, DIFFUSION),
    "a singular step": Linear.random(4, 2, 1, step=np.eye(4, k=1)),
    "precise readings": Linear.random(3, 5, 3, std=1e-4),
}


def misses(p, result, lag):
    """The largest errors of the smoothed mean and spread."""
    count = len(p.readings)
    exact = [
        p.posterior(k, count if lag == "all" else min(k + lag, count)) for k in range(1, count + 1)
    ]
    mean = result["smoothed_mean"].values - [mean for mean, _ in exact]
    spread = result["smoothed_spread"].values - [np.diag(cov) ** 0.5 for _, cov in exact]
    return max(np.abs(mean).max(), np.abs(spread).max())


@pytest.mark.parametrize("lag", [0, 1, 3, 11, 40, "all"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_kalman_smoother_is_the_exact_posterior(problem, lag):
    p = PROBLEMS[problem]
    result = assimilate(p.model, ExtendedKalman(), p.ensemble(8), p.observations, smooth=lag)
    assert misses(p, result, lag) < 1e-8


@pytest.mark.parametrize(
    "scheme", [HybridEnKF(), HybridEnKF(iterations=3), ExtendedKalman(iterations=3)]
)
def test_the_hybrid_and_iterations_are_exact_too(scheme):
    p = Linear.random()
    result = assimilate(p.model, scheme, p.ensemble(8), p.observations, smooth="all")
    assert misses(p, result, "all") < 1e-8


@pytest.mark.parametrize("scheme", [ETKF(), ETKF(rotate=True), ExtendedKalman()])
def test_a_model_with_no_tangent_and_no_noise_is_smoothed_exactly(scheme):
    p = Linear.random(kicks=0)
    model = FunctionModel(lambda x: p.step @ x)
    result = assimilate(model, scheme, p.ensemble(5), p.observations, smooth=4)
    assert misses(p, result, 4) < 1e-8


@pytest.mark.parametrize(
    "scheme",
    [
        StochasticEnKF(),
        ETKF(rotate=True),
        EnKFN(),
        ESMDA(),
        LREnKF(ranks=(4, 3), jacobian_members=2),
    ],
)
def test_ensemble_smoothers_converge(scheme):
    p = Linear.random()
    few, many = (
        misses(p, assimilate(p.model, scheme, p.ensemble(n), p.observations, smooth=5), 5)
        for n in (40, 10_000)
    )
    assert many < min(0.04, few / 4)


@pytest.mark.parametrize("scheme", [ESMDA(), ExtendedKalman(iterations=4), HybridEnKF()])
def test_a_static_state_is_always_its_last_estimate(scheme):
    parts = FunctionOperator(lambda x: [np.exp(x[0]), x[0] * x[1]]), GaussianNoise(0.1)
    observations, _ = simulate(StaticModel(), *parts, [0.5, 1.0], range(6))
    ensemble = np.random.default_rng(0).normal(0.7, 0.3, (500, 2))
    result = assimilate(StaticModel(), scheme, ensemble, observations, smooth="all")
    for name in ("mean", "spread"):
        assert np.allclose(result[f"smoothed_{name}"], result[name][-1], rtol=0, atol=1e-8)


@pytest.mark.parametrize("scheme", [ETKF(inflation=1.1), ExtendedKalman(inflation=1.1)])
def test_inflation_counts_as_process_noise(scheme):
    """For one static number that is exact, with the variance that inflation adds."""
    parts = FunctionOperator(lambda x: x), GaussianNoise(1.0)
    observations = [Observation(t, [np.sin(t)], *parts) for t in range(30)]
    result = assimilate(StaticModel(), scheme, [[-1.0], [1.0]], observations, smooth="all")
    mean, variance = result["mean"].values[:, 0], result["spread"].values[:, 0] ** 2
    later, expected = 0.0, [mean[-1]]
    for k in range(28, -1, -1):
        later = mean[k + 1] - mean[k] + later / 1.1**2
        expected.insert(0, mean[k] + later)
    assert np.allclose(result["smoothed_mean"][:, 0], expected)
    assert (result["smoothed_spread"].values[:, 0] ** 2 <= variance + 1e-12).all()


@pytest.mark.parametrize("scheme", [StochasticEnKF(), HybridEnKF()])
def test_smoothing_leaves_the_filter_as_it_is(scheme):
    p = Linear.random()
    parts = FunctionModel(lambda x: np.sin(p.step @ x), 0.1), scheme, p.ensemble(8), p.observations
    plain = assimilate(*parts)
    xr.testing.assert_equal(assimilate(*parts, smooth=2)[list(plain.data_vars)], plain)


@pytest.mark.parametrize(
    ("scheme", "members"),
    [(LETKF(inflation=1.01), 44), (ExtendedKalman(rank=20, inflation=1.04), 10)],
)
def test_a_taper_or_a_limited_rank_gains_and_stays_honest(scheme, members):
    settings = {"scheme": scheme, "members": members, "twin.stop": 10.0, "window": [5, 10]}
    gains, honesties = [], []
    for seed in range(3):  # Half the rank is barely enough, and one run in ten is slow to settle.
        result = run(Experiment.load("lorenz.l96", settings | {"smooth": "all", "seed": seed}))
        spread = float((result["smoothed_spread"][100:] ** 2).mean()) ** 0.5
        gains.append(float(result["smoothed_rmse"] / result["rmse"]))
        honesties.append(spread / float(result["smoothed_rmse"]))
    assert max(gains) < 0.95
    assert 0.6 < np.median(honesties) < 1.6


def test_the_spread_allows_for_chance_correlations():
    """The past of an unread random walk seems to be known, if they are left in."""
    parts = RandomWalk(1.0), MatrixOperator(np.eye(6)[:5]), GaussianNoise(0.1)
    observations, _ = simulate(*parts, np.zeros(6), range(1, 41))
    ensemble = np.random.default_rng(0).normal(size=(200, 6))
    result = assimilate(parts[0], ETKF(), ensemble, observations, smooth="all")
    assert (result["smoothed_spread"][:20, 5] > 0.95 * result["spread"][:20, 5]).all()


def test_a_hybrid_that_turns_to_blending_is_smoothed():
    p = Linear.random(size=2, kicks=0)
    first = Observation(0, *attrs.astuple(p.observations[0], recurse=False)[1:4])
    parts = StaticModel(), HybridEnKF(), p.ensemble(3), [first, *p.observations[:3]]
    carried = assimilate(*parts, smooth="all")
    blended = assimilate(FunctionModel(lambda x: x), *parts[1:], smooth="all")
    distances = [abs(blended[x][0] - carried["mean"][-1]).sum() for x in ("smoothed_mean", "mean")]
    assert distances[0] < distances[1] / 2


def test_readings_at_one_time_and_a_failure_are_smoothed():
    p = Linear.random()
    model = FunctionModel(lambda x, start, stop: p.step @ x + (np.nan if stop > 3 else 0))
    observations = [p.observations[index] for index in (0, 1, 1, 2, 3)]
    with pytest.raises(FilterError) as caught:
        assimilate(model, ExtendedKalman(), p.ensemble(5), observations, smooth=3)
    means = caught.value.result["smoothed_mean"].values
    assert np.allclose(means[1:], [p.step @ means[0], means[1], p.step @ means[2]])


def test_too_few_members_give_a_warning_or_a_refusal():
    p = Linear.random()
    parts = p.ensemble(5)[:4], p.observations
    with pytest.warns(EllidaWarning, match="4 members"):
        assimilate(p.model, ETKF(), *parts, smooth=2)
    with pytest.raises(InputError, match="4 members"):
        assimilate(p.model, HybridEnKF(weight=0.5), *parts, smooth=2)


def test_drifting_unknowns_are_smoothed_like_further_components():
    p, scheme = Linear.random(), ExtendedKalman(DiagonalCovariance(np.ones(4)))
    unknowns = {"bias": Unknown("observations.offset", std=1.0, drift=0.2)}
    result = assimilate(p.model, scheme, p.ensemble(9), p.observations, unknowns=unknowns, smooth=4)
    matrices = block_diag(p.step, np.eye(3)), block_diag(p.kick, 0.2 * np.eye(3))
    whole = Linear(*matrices, np.hstack([p.sensors, np.eye(3)]), p.noise, p.readings)
    names = "smoothed_mean", "smoothed_spread"
    joined = {x: (("time", "all"), np.hstack([result[x], result[f"bias_{x}"]])) for x in names}
    assert misses(whole, xr.Dataset(joined), 4) < 1e-8


def test_a_lag_holds_no_more_memory_in_a_longer_run():
    p = Linear.random(size=30, cycles=90)
    loop, held = Filter(p.model, ExtendedKalman(), p.ensemble(31), smooth=5), []
    tracemalloc.start()
    for observation in p.observations:
        loop.step(observation)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert (held[-1] - held[-31]) / 30 < 8 * 30**2  # The result's rows, but no matrix.


def test_a_flush_smooths_by_the_readings_so_far():
    p = Linear.random()
    loop, pieces = Filter(p.model, ExtendedKalman(), p.ensemble(5), smooth=3), []
    for observation in p.observations:
        loop.step(observation)
        if observation.time in (2, 7, 12):
            pieces.append(loop.flush()["smoothed_mean"].values)
    ends = [2] * 2 + [7] * 5 + [12] * 5
    exact = [p.posterior(k, min(k + 3, end))[0] for k, end in enumerate(ends, 1)]
    assert np.allclose(np.concatenate(pieces), exact)


@pytest.mark.parametrize(("scheme", "lag"), [("lowrank.hybrid", 7), ("toy.learner", "all")])
def test_a_resumed_run_is_the_unbroken_one(toy, scheme, lag):
    recorders = {"ahead": {"use": "core.forecast", "lead": 2, "horizon": 3}}
    experiment = Experiment.load(toy, {"smooth": lag, "scheme": scheme, "recorders": recorders})
    for stop in (0, 10, 19):

        def interrupt(cycle, stop=stop):
            if cycle.index == stop:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run(experiment, "out.nc", resume=True, checkpoint_every=3, on_cycle=interrupt)
    assert load_result("out.nc").sizes["time"] == 20
    assert len(list(Path("out.nc.partial").glob("backlog-*"))) <= {7: 3, "all": 9}[lag]
    resumed = run(experiment, "out.nc", resume=True)
    xr.testing.assert_equal(resumed, run(experiment))
    assert resumed["smoothed_rmse"] < resumed["rmse"]


def test_live_readings_take_a_lag_only(toy, monkeypatch):
    write_readings("in.csv")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("in.csv").read_bytes())))
    live, stored = (
        run(Experiment.load(toy, {"smooth": 3, "observations.file": f})) for f in ("-", "in.csv")
    )
    assert np.array_equal(live["smoothed_mean"], stored["smoothed_mean"])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("in.csv").read_bytes())))
    with pytest.raises(InputError, match="live"):
        run(Experiment.load(toy, {"smooth": "all", "observations.file": "-"}))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        *(({"smooth": x}, "smooth must be") for x in (-1, 2.5, True, "al", [2], {"lag": 2})),
        ({"smooth": 10**12}, "memory"),
        ({"smoth": 2}, "smooth"),
    ],
)
def test_a_bad_lag_is_refused_before_the_first_cycle(toy, settings, words):
    with pytest.raises(InputError, match=words):
        run(Experiment.load(toy, settings), on_cycle=pytest.fail)


def test_a_scheme_with_an_estimate_of_its_own_is_refused():
    class Weighted(BeliefScheme):
        def condition(self, belief, observation, expected, rng):
            return Belief(belief.members, mean=belief.members[0])

    p = Linear.random()
    with pytest.raises(InputError, match="Weighted"):
        assimilate(p.model, Weighted(), p.ensemble(5), p.observations, smooth=2)
