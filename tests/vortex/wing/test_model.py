import itertools

import numpy as np
import pytest

from da_core import GaussianNoise, InputError, assimilate, simulate
from da_core.testing import check_model, check_operator, check_prior
from da_plugins.enkf import ETKF, LETKF, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF
from da_plugins.vortex import (
    PressureJump,
    Taps,
    Wing,
    WingError,
    WingModel,
    WingPrior,
    oscillation,
    wing_loads,
)

TAPS = Taps([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95])
MOTION = {"incidence": oscillation(12.0, 10.0, 20.0, 15.0, -90.0), "taps": TAPS}
UNCERTAIN = {"gust_std": (0.05, 0.05), "threshold_std": 0.3, "threshold_memory": 1e4}


def stalled(wing, members, time):
    rng = np.random.default_rng(0)
    return WingModel(wing).forecast(WingPrior(wing).sample(members, rng), 0.0, time, rng)


@pytest.mark.parametrize("vortices", [0, 6])
def test_the_components_pass_the_conformance_checks_in_stall(vortices):
    wing = Wing(incidence=28.0, taps=TAPS, error=WingError(), vortices=vortices, **UNCERTAIN)
    ensemble = stalled(wing, 6, 4.0)
    assert check_prior(WingPrior(wing)) is None
    assert check_model(WingModel(wing, 0.03, 0.01), ensemble) is None
    assert check_operator(PressureJump(wing), ensemble) is None


@pytest.mark.parametrize(("start", "stop"), [(5.0, 5.13), (5.3, 7.9)])
def test_the_tangent_is_the_forecasts_derivative_across_merges(start, stop):
    wing = Wing(error=WingError(), blob_radius=0.2, **MOTION)
    model, state = WingModel(wing), stalled(wing, 1, start)[0]
    steps = 1e-6 * np.eye(len(state))
    ahead, behind = (
        model.forecast(state + sign * steps, start, stop, np.random.default_rng(0))
        for sign in (1, -1)
    )
    tangent = model.forecast_with_tangent(state, start, stop).tangent
    np.testing.assert_allclose(tangent, (ahead - behind).T / 2e-6, atol=1e-5)


def test_the_flow_does_not_depend_on_when_it_is_read():
    wing, rng = Wing(**MOTION), np.random.default_rng(0)
    state, times = WingPrior(wing).sample(1, rng), np.r_[0, np.sort(rng.uniform(0, 7, 30)), 7]
    for start, stop in itertools.pairwise(times):
        state = WingModel(wing).forecast(state, start, stop, rng)
    np.testing.assert_allclose(state, stalled(wing, 1, 7.0), atol=1e-12)


def twin(scheme, members, withhold=None):
    wing = Wing(**MOTION, **UNCERTAIN)
    model, prior, rng = WingModel(wing, 0.01, 0.003), WingPrior(wing), np.random.default_rng(3)
    truth = prior.sample(1, rng)[0]
    truth[model.state_names.index("log_threshold")] = -0.4
    times, noise = 0.1 * np.arange(1, 101), GaussianNoise(std=0.05)
    readings, truths = simulate(model, PressureJump(wing), noise, truth, times)
    options = {"truth": truths, "recorders": [wing_loads(wing, 0)], "withhold": withhold}
    return assimilate(model, scheme, prior.sample(members, rng), readings, **options)


def test_the_gusts_and_the_threshold_are_estimated():
    result = twin(ExtendedKalman(), 20).isel(time=slice(40, None))
    errors = np.sqrt(((result["mean"] - result["truth"]) ** 2).mean("time"))
    assert errors.sel(state="log_threshold") < 0.05  # It starts 0.4 off.
    assert errors.sel(state="gust_y") < 0.02  # The gusts are 0.05 strong.
    assert errors.sel(state="gust_x") < 0.02


@pytest.mark.parametrize(
    ("scheme", "members"),
    [
        (ETKF(inflation=1.02), 40),
        (LETKF(localization=20.0, inflation=1.02), 40),  # A taper that cuts the wake loses it.
        (StochasticEnKF(localization=3.0), 60),
        (LREnKF(energy=0.999, whitening="ensemble", jacobian_members=4), 30),
        (HybridEnKF(), 10),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_kind_of_scheme_follows_the_force_across_merges(scheme, members):
    assert twin(scheme, members)["normal_force_rmse"] < 0.05  # The force swings by 2.


def test_a_time_in_another_unit_is_refused_at_once():
    wing = Wing(incidence=5.0, chord=0.1, speed=50.0)
    with pytest.raises(InputError, match="500000 chords"):
        stalled(wing, 2, 1000.0)


@pytest.mark.parametrize("gust_std", [0.1, (0.1, 0.1, 0.1), (0.1, -0.1)])
def test_gusts_need_two_sizes(gust_std):
    with pytest.raises(InputError, match="gust_std"):
        Wing(incidence=5.0, gust_std=gust_std)
