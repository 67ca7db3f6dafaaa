import numpy as np
import pytest

from da_core import Experiment, run


def test_the_lrenkf_tracks_the_five_vortices():
    scheme = {"use": "lowrank.lrenkf", "noise_covariance": "sampled"}
    result = run(Experiment.load("vortex.five-vortices", {"scheme": scheme, "members": 40}))
    assert result.sizes["time"] == 12_000
    assert result["rmse"] < 0.15


def test_a_patch_weaker_than_the_prior_is_followed_far_better_than_by_a_free_run():
    truth = {"use": "vortex.patch-prior", "circulation": 5.5}
    settings = {"members": 10, "twin.prior": truth, "twin.stop": 4.0, "window": [3.0, 4.0]}
    filtered = run(Experiment.load("vortex.patch", settings))
    with pytest.warns(UserWarning, match="runs free"):
        free = run(Experiment.load("vortex.patch", settings | {"observations.withhold": 1}))
    assert filtered["pressure_error"] < 0.5 * free["pressure_error"]


def test_a_spread_that_the_readings_do_not_hold_is_not_inflated_further():
    settings = {"members": 10, "twin.stop": 1.6, "window": [1.0, 1.6]}
    hybrid = run(Experiment.load("vortex.patch", settings))
    kalman = run(Experiment.load("vortex.patch", settings | {"scheme": "lowrank.kalman"}))
    assert (hybrid["spread"][-1] / kalman["spread"][-1]).median() < 1.3


def test_the_lrenkf_recovers_the_wall_pressure_of_a_viscous_patch(data):
    folder = data("viscous_patch")
    settings = {
        "scheme": "lowrank.lrenkf",
        "observations.file": str(folder / "pressure.csv"),
        "recorders.wall.reference": str(folder / "clean_pressure.csv"),
    }
    result = run(Experiment.load("vortex.patch", settings))
    clean = np.loadtxt(folder / "clean_pressure.csv", delimiter=",", skiprows=1)[80:]
    misses = result["wall_pressure"].sel(time=clean[:, 0], method="nearest") - clean[:, 1:]
    assert result["pressure_error"] == pytest.approx(np.sqrt((misses**2).mean("wall_x")).mean())
    assert result["pressure_error"] <= 0.05
