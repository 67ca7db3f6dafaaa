import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.io import savemat

from da_core import Experiment, InputError, read_arrays, run
from da_plugins.elliptic import (
    Protocol,
    Resistivity,
    boreholes,
    challenge_score,
    plot_field,
    section,
)
from da_plugins.elliptic.figures import plot_plume, plot_tank

QUICK_TANK = {"members": 2}
QUICK_TRACER = {"members": 2, "operator.refine": 1}


def titles(figure):
    figure.canvas.draw()
    plt.close(figure)
    return [ax.get_title("left") for ax in figure.axes if ax.get_title("left")]


@pytest.mark.parametrize("key", ["observations.offset[0]", "observations.noise_std"])
def test_the_level_set_refuses_unknowns(key):
    with pytest.raises(InputError, match=r"unknowns\.k.*LevelSet"):
        run(Experiment.load("elliptic.tank", QUICK_TANK | {"unknowns.k": {"key": key, "std": 0.1}}))


def test_the_tank_finds_simulated_objects_and_draws_them():
    result = run(Experiment.load("elliptic.tank", QUICK_TANK))
    assert result.attrs["readings"] == "simulated"
    assert result["score"] > 0.7
    chances = result["probability"][-1].values
    assert chances.shape == (3, 256, 256)
    assert chances.sum(axis=0) == pytest.approx(1)
    kinds = np.arange(3)[:, None, None]
    true, hard = (result[name].values == kinds for name in ("true_segmentation", "segmentation"))
    assert np.sum((chances - true) ** 2) < 0.85 * np.sum(hard != true)
    assert 0.7 < result["rmse"] / np.sqrt(np.mean(result["spread"] ** 2)) < 1.4
    assert titles(plot_tank(result))[3] == f"objects (score {float(result['score']):.2f})"
    assert titles(plot_field(result)) == ["estimate", "its standard deviation", "truth"]
    assert plot_plume(result) is None


@pytest.mark.parametrize(("target", "level"), [(1, 7), (2, 4), (3, 6), (4, 1)])
def test_the_tank_images_measured_files_with_gaps(data, tmp_path, target, level):
    folder = data("ktc2023")
    content = read_arrays(folder / f"data{target}.mat")
    kept = Protocol(content["Inj"], content["Mpat"]).kept(level)
    savemat(tmp_path / "a.mat", content | {"Uel": np.where(kept[:, None], content["Uel"], np.nan)})
    files = {"observations.file": tmp_path / "a.mat", "observations.reference": folder / "ref.mat"}
    result = run(Experiment.load("elliptic.tank", QUICK_TANK | files))
    truth = read_arrays(folder / f"true{target}.mat")["truth"]
    assert challenge_score(truth, result["segmentation"]) > 0.8
    assert result["missing_count"].sum() == (~kept).sum()


def test_the_empty_tank_is_all_water(data):
    empty = data("ktc2023") / "ref.mat"
    files = {"observations.file": empty, "observations.reference": empty}
    assert not run(Experiment.load("elliptic.tank", QUICK_TANK | files))["segmentation"].any()


def test_a_measured_tank_needs_its_reference(data):
    with pytest.raises(InputError, match=r"observations\.reference"):
        run(Experiment.load("elliptic.tank", {"observations.file": data("ktc2023") / "data1.mat"}))


def test_the_tank_takes_another_scheme():
    hybrid = {"use": "lowrank.hybrid", "weight": 1.0, "background": "@prior", "iterations": 3}
    settings = {"scheme": hybrid, "mesh.spacing": 0.012, "observations.noise_std": 0.016}
    assert run(Experiment.load("elliptic.tank", QUICK_TANK | settings))["score"] > 0.5


def test_the_tracer_follows_a_simulated_plume_and_draws_it():
    result = run(Experiment.load("elliptic.tracer", QUICK_TRACER | {"twin.stop": 4.0}))
    path = np.add([1.5, -0.2], np.outer(result["time"], [-0.22, -0.07]))
    assert result["plume_centre"].values == pytest.approx(path, abs=0.1)
    assert titles(plot_plume(result)) == [f"frame {i}" for i in (1, 2, 3, 4)]
    assert plot_tank(result) is None


def write_frames(folder, survey, resistances):
    folder.mkdir()
    for index, values in enumerate(resistances):
        lines = [f"{len(survey.electrodes)}", "#x z", *(f"{x} {z}" for x, z in survey.electrodes)]
        lines += [f"{len(values)}", "#a b m n r"]
        lines += [" ".join(map(str, row)) for row in np.column_stack([survey.quadrupoles, values])]
        (folder / f"{index}.dat").write_text("\n".join(lines))
    return {"observations.file": folder / "*.dat", "observations.withhold": 3}


def test_withheld_rows_are_reported_but_cannot_move_the_estimate(tmp_path):
    survey = boreholes([0, 0.5], [-0.1, -0.2, -0.3, -0.4, -0.5])
    mesh = section(survey)
    states = np.outer([0, 1, 2], np.hypot(mesh.p[0] - 0.2, mesh.p[1] + 0.3) < 0.15)
    resistances = Resistivity(mesh, survey, refine=2, degree=1).observe(states, 0)
    spoiled = resistances.copy()
    spoiled[:, ::3] *= [[2], [np.nan], [9]]
    first, second = (
        run(Experiment.load("elliptic.tracer", QUICK_TRACER | write_frames(path, survey, values)))
        for path, values in ((tmp_path / "a", resistances), (tmp_path / "b", spoiled))
    )
    assert first["observed"].values == pytest.approx(np.log(resistances / resistances[0]))
    for name in ("mean", "spread", "predicted"):
        assert (first[name] == second[name]).all()
    no_change = np.sqrt(np.mean(first["observed"].values[1:, ::3] ** 2))
    assert first["withheld_rmse"] < no_change / 2 < second["withheld_rmse"]


def test_the_tracer_predicts_withheld_rows_of_the_measured_series(data):
    files = {"observations.file": data("alert") / "0[02].dat", "observations.withhold": 10}
    result = run(Experiment.load("elliptic.tracer", QUICK_TRACER | files))
    assert result["observed"].shape == (2, 1256)
    assert result["withheld_rmse"] < 0.04
    assert result["plume_centre"][1].values == pytest.approx([5.2, -0.5], abs=0.2)
