import json

import numpy as np
import pytest
import xarray as xr

from da_core import Experiment, InputError, Unknown, run
from da_core.reports.unknowns import unknowns_content

LINEAR = {
    "members": 12,
    "model": {"use": "core.linear-model", "matrix": [[0.9, 0.1], [0, 0.8]], "noise_std": 0.2},
    "operator": {"use": "core.matrix-operator", "matrix": [[1, 0], [0, 1], [1, 1]]},
    "prior": {"use": "core.gaussian-prior", "mean": [1.0, 1.0], "std": 1.0},
    "scheme": "lowrank.kalman",
    "observations": {"noise_std": 0.1},
    "twin": {"interval": 1.0, "stop": 12.0},
}
ALL = {
    "decay": {"key": "model.matrix[0][0]", "std": 0.05, "bounds": [0, 1], "drift": 1e-3},
    "offsets": {"key": "observations.offset", "std": 0.1, "truth": "random"},
    "noise": {"key": "observations.noise_std", "truth": 0.2},
    "stirring": {"key": "model.noise_std"},
}


def linear(unknowns, settings=()):
    return Experiment({**LINEAR, "unknowns": unknowns}).with_settings(dict(settings))


@pytest.mark.parametrize(
    "scheme",
    [
        "lowrank.kalman",
        "lowrank.hybrid",
        {"use": "lowrank.hybrid", "background": "@prior"},
        {"use": "enkf.stochastic", "inflation": {"use": "core.adaptive-inflation"}},
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(scheme, tmp_path):
    experiment = linear(ALL, {"scheme": scheme, "observations.heavy_tails": True})

    def stop(cycle):
        if cycle.index == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(experiment, tmp_path / "a.nc", on_cycle=stop)
    with pytest.raises(InputError, match=r"unknowns\.decay\.std"):
        run(experiment.with_settings({"unknowns.decay.std": 0.06}), tmp_path / "a.nc", resume=True)
    with run(experiment, tmp_path / "a.nc", resume=True) as resumed:
        xr.testing.assert_equal(resumed, run(experiment))
        assert resumed["offsets_mean"].dims == resumed["reading_weight"].dims == ("time", "sensor")
        assert resumed.sizes["state"] == 2


def test_a_twin_has_the_true_values_and_the_filter_finds_them():
    unknowns = {
        "decay": {"key": "model.matrix[0, 0]", "std": 0.2, "truth": 0.6},
        "gain": {"key": "observations.gain[2]", "std": 0.2, "truth": 1.2},
        "offsets": ALL["offsets"],
    }
    result = run(linear(unknowns, {"twin.stop": 400}))
    for name, prior in json.loads(result.attrs["unknowns"]).items():
        spread = result[f"{name}_spread"][-1].values
        assert (np.abs(result[f"{name}_mean"][-1].values - prior["truth"]) < 3 * spread).all()
        assert (spread < 0.6 * np.array(prior["std"])).all()


def test_the_freestream_reaches_the_model_the_sensors_and_the_recorders():
    settings = {"twin.stop": 0.2, "recorders.wall": {"use": "vortex.wall-pressure", "x": [-90.0]}}
    settings["recorders.far"] = {"use": "vortex.pressure", "sensors": [[-90.0, 0.0]]}
    settings["unknowns.speed"] = Unknown("flow.freestream[0]", 0.1, (0, np.inf), truth=1.05)
    result = run(Experiment.load("vortex.five-vortices", settings)).isel(time=-1)
    assert float(result["speed_mean"]) == pytest.approx(1.05, abs=1e-3)
    assert float(result["far"]) == pytest.approx(-(1.05**2) / 2, abs=2e-3)
    assert result["wall_pressure"].item() == pytest.approx(-(1.05**2) / 2, abs=2e-3)
    assert float(result["far_spread"]) == pytest.approx(1.05 * float(result["speed_spread"]), 0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"unknowns.u": {"key": "flow.freestream[1]", "std": 1}}, "through the wall"),
        ({"unknowns.u": {"key": "flow.vortices", "std": 1}}, "whole"),
        ({"unknowns.u": {"key": "flow.freestream[2]", "std": 1}}, "2 entries"),
        ({"unknowns.u": {"key": "flow.boundary", "std": 1}}, "'wall'"),
        ({"unknowns.u": {"key": "prior.circulation", "std": 1}}, "neither the model nor"),
        ({"unknowns.u": {"key": "flow.blob_radius", "sdt": 1}}, '"sdt".*std'),
        ({"unknowns.key": "flow.blob_radius"}, r"\[unknowns\.NAME\]"),
        ({"unknown.u": {"key": "flow.blob_radius", "std": 1}}, '"unknown".*unknowns'),
        ({"observations.heavy_tails": -1}, "heavy_tails.*-1"),
    ],
)
def test_bad_tables_are_refused_before_the_run(settings, words):
    with pytest.raises(InputError, match=words):
        run(Experiment.load("vortex.five-vortices", settings), on_cycle=pytest.fail)


def test_a_component_in_a_table_called_unknowns_keeps_its_meaning():
    renamed = run(linear(LINEAR["prior"], {"prior": "@unknowns"}))
    xr.testing.assert_equal(renamed, run(Experiment(LINEAR)))


def test_workers_forecast_each_member_with_its_own_parameters():
    settings = {"scheme": "enkf.etkf", "twin.stop": 30, "model.noise_std": 0.0}
    experiment = linear({"decay": ALL["decay"] | {"drift": 0}, "offsets": ALL["offsets"]}, settings)
    xr.testing.assert_allclose(
        run(experiment, workers=2)["decay_mean"], run(experiment)["decay_mean"]
    )


def test_a_parameter_is_unread_although_the_sensors_hold_its_model():
    settings = {"unknowns.rho": {"key": "model.rho", "std": 2}, "scheme": "lowrank.lrenkf"}
    with pytest.raises(InputError, match=r"unknowns\.rho"):
        run(Experiment.load("lorenz.l63", settings), on_cycle=pytest.fail)


def test_the_summary_and_the_report_show_the_estimates():
    result = run(linear(ALL))
    assert result["final_decay"] == result["decay_mean"][-1]
    assert result["final_noise_spread"] == result["noise_spread"][-1]
    picture, table = unknowns_content(result)
    assert picture.still
    assert [row[0] for row in table.rows][:2] == ["decay", "offsets[0]"]
    assert table.rows[1][3:] == ["−0.164", "0.164"]
