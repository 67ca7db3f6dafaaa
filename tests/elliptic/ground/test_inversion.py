import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from da_core import Experiment, InputError, export, run
from da_core.cli import main, terminal
from da_plugins.elliptic import FieldSurvey, Ground, profile
from da_plugins.elliptic.ground.data import merged
from da_plugins.elliptic.ground.figures import plot_ground
from tests.elliptic.ground import closed_forms as forms

SLOPE = profile([0.0, 30.0], [50.0, 54.0], 16)
DATES = ["2024-03-01", "2024-03-02", "2024-03-05", "2024-03-06"]


def imaged(file, **settings):
    return run(Experiment.load("elliptic.ground", {"observations.file": file, **settings}))


def written(path, survey, values):
    return forms.write(path, survey.electrodes, survey.quadrupoles, values)


def body(nodes):
    """A round body, 2 m under the middle of the slope."""
    return np.exp(-((nodes[:, 0] - 15) ** 2 + (nodes[:, 1] - 50) ** 2) / 6)


def titles(figure):
    return [ax.get_title(loc="left") for ax in figure.axes if ax.get_title(loc="left")]


@pytest.fixture(scope="module")
def readings():
    """Those of a body that grows more conductive, on a finer grid than the inversion's."""
    fine = Ground(SLOPE, refine=3)
    states = np.log(200) - np.outer([1.0, 1.2, 1.4, 1.6], body(fine.nodes))
    clean = fine.observe(states, 0.0)
    return np.exp(clean + np.random.default_rng(0).normal(0, 0.01, clean.shape))


@pytest.fixture(scope="module")
def series(tmp_path_factory, readings):
    """The second file lacks some rows, and the third has them backwards."""
    folder = tmp_path_factory.mktemp("series")
    orders = slice(None), slice(10, None), slice(None, None, -1), slice(None)
    for date, values, rows in zip(DATES, readings, orders, strict=True):
        forms.write(folder / f"{date}.dat", SLOPE.electrodes, SLOPE.quadrupoles[rows], values[rows])
    return imaged(folder / "*.dat", **{"observations.withhold": 5})


@pytest.mark.parametrize("survey", [forms.uneven(), forms.sounding(), forms.grid(4, 4)])
def test_uniform_ground_is_imaged_as_uniform(tmp_path, survey):
    result = imaged(written(tmp_path / "a.dat", survey, forms.two_layers(survey, 100, 100, 1.0)))
    assert result["resistivity"].values == pytest.approx(100, rel=0.002)
    assert result.attrs["verdict"] == "consistent"
    assert "Misfit" in titles(plot_ground(result))


def test_two_layers_are_found_and_lie_within_the_spread(tmp_path):
    survey = forms.line("wenner", 22)
    result = imaged(written(tmp_path / "a.dat", survey, forms.two_layers(survey, 100, 20, 3.0)))
    assert result["predicted"].values == pytest.approx(result["observed"].values, abs=0.01)
    x, z = result["mesh_nodes"].values.T
    inside = (np.abs(x - 21) < 10) & (z > -8)
    errors = (result["mean"].values[0] - np.log(np.where(z > -3, 100, 20)))[inside]
    assert np.median(np.abs(errors)) < 0.2
    assert np.mean(np.abs(errors) < 1.645 * result["spread"].values[0, inside]) > 0.8
    seen = result["resistivity"].values[0, inside]
    assert seen.min() > 20 / 1.2  # The boundary has no overshoot.
    assert seen.max() < 100 * 1.2
    corner = (x < 4) & (z < -10)
    assert (result["resolved"].values[0, corner] < 0.5).all()
    assert (result["spread"].values[0, corner] > 0.3).all()


def test_the_spread_under_a_small_grid_allows_for_a_boundary_that_it_hardly_sees(tmp_path):
    survey = forms.grid(5, 4)
    result = imaged(written(tmp_path / "a.dat", survey, forms.two_layers(survey, 100, 400, 3.0)))
    truth = np.log(np.where(result["mesh_nodes"].values[:, 2] > -3, 100, 400))
    assert (np.abs(result["mean"].values[0] - truth) < 2.5 * result["spread"].values[0]).all()


def test_withheld_rows_have_no_say(tmp_path, readings):
    spoiled = readings[0].copy()
    spoiled[::4] *= 7
    first, second = (
        imaged(written(tmp_path / f"{name}.dat", SLOPE, values), **{"observations.withhold": 4})
        for name, values in (("a", readings[0]), ("b", spoiled))
    )
    assert first["observed"].values[0] == pytest.approx(np.log(readings[0]))
    for name in ("mean", "spread", "predicted", "predicted_spread"):
        assert (first[name] == second[name]).all()


def test_bad_readings_lose_weight_and_are_listed(tmp_path, readings):
    spoiled = readings[0].copy()
    spoiled[[7, 50]] *= [3, 0.5]
    result = imaged(written(tmp_path / "a.dat", SLOPE, spoiled))
    assert np.flatnonzero(result["weight"].values[0] < 0.1).tolist() == [7, 50]
    assert result["predicted"].values[0] == pytest.approx(np.log(readings[0]), abs=0.04)
    assert all(SLOPE.names[row] in result.attrs["findings"] for row in (7, 50))


def test_readings_that_no_ground_explains_get_a_bad_verdict(tmp_path, readings):
    shuffled = np.random.default_rng(0).permutation(readings[0])
    assert imaged(written(tmp_path / "a.dat", SLOPE, shuffled)).attrs["verdict"] == "wrong"


def test_one_reading_is_enough(tmp_path):
    survey = FieldSurvey([[x, 0] for x in range(4)], [[1, 4, 2, 3]])
    result = imaged(written(tmp_path / "a.dat", survey, [1.0]))
    assert result["resistivity"].values == pytest.approx(2 * np.pi, rel=0.001)
    assert result["spread"].min() > 0.1
    assert plot_ground(result) is not None


def test_a_series_has_its_files_dates_and_the_first_file_s_rows(series, readings):
    assert series.attrs["time_origin"].startswith("2024-03-01")
    assert (series["time"] / 86400).values.tolist() == [0, 1, 4, 5]
    expected = np.log(readings)
    expected[1, :10] = np.nan
    assert series["observed"].values == pytest.approx(expected, nan_ok=True)
    assert titles(plot_ground(series))[-3:] == DATES[1:]


def test_a_series_follows_the_change_within_its_intervals(series):
    truth = -0.6 * body(series["mesh_nodes"].values)
    change = (series["mean"][-1] - series["mean"][0]).values
    assert np.linalg.norm(change - truth) < 0.6 * np.linalg.norm(truth)
    scores = ((series["observed"] - series["predicted"]) / series["predicted_spread"]).values
    scores = scores[:, ::5][~np.isnan(scores[:, ::5])]
    assert 0.8 <= np.mean(np.abs(scores) < 1.645) <= 0.99


def test_a_clean_series_with_a_real_change_is_consistent(series):
    assert series.attrs["verdict"] == "consistent"


def test_a_series_is_exported_for_paraview(series, tmp_path):
    export(series, tmp_path / "a&b.pvd")
    entries = list(ElementTree.parse(tmp_path / "a&b.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == series["time"].values.tolist()
    mesh = meshio.read(tmp_path / entries[2].get("file"))
    assert mesh.point_data["resistivity"] == pytest.approx(series["resistivity"].values[2])
    assert mesh.points[:, ::2] == pytest.approx(series["mesh_nodes"].values)
    with pytest.raises(InputError, match="no estimate on a mesh"):
        export(series.drop_vars("mesh_cells"), tmp_path / "a.vtu")


def test_the_command_images_a_grid_and_exports_upright_boxes(tmp_path, capsys, monkeypatch):
    survey = forms.grid(4, 4)
    file = written(tmp_path / "a.dat", survey, forms.two_layers(survey, 100, 50, 1.0))
    out, vtu = str(tmp_path / "a.nc"), str(tmp_path / "a.vtu")
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0.0)
    arguments = ["--set", f"observations.file={file}", "--set", "operator.refine=1", "--json"]
    assert main(["run", "elliptic.ground", *arguments, "--out", out]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["residual_rmse"] < 0.01
    assert "step 1" in printed.err
    assert main(["export", out, "--out", vtu]) == 0
    mesh = meshio.read(vtu)
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    edges = corners[:, [1, 3, 4]] - corners[:, :1]
    assert corners[:, 6] == pytest.approx(corners[:, 0] + edges.sum(axis=1))
    assert np.linalg.det(edges).sum() == pytest.approx(np.ptp(mesh.points, axis=0).prod())


def test_reciprocal_readings_give_the_law_of_the_errors():
    rng = np.random.default_rng(0)
    weakness = np.tile(np.exp(rng.uniform(0, 14, 900)), 2)
    expected = 0.01**2 + 1e-8 * weakness
    values = rng.normal(0, np.sqrt(expected))
    means, sources, variances = merged(np.tile(np.arange(900), 2), values, weakness)
    assert means[sources] == pytest.approx(np.tile(values.reshape(2, -1).mean(axis=0), 2))
    assert np.isnan(means[900:]).all()
    assert np.percentile(2 * variances[:900] / expected[:900], [5, 95]) == pytest.approx(1, rel=0.4)


def test_withholding_a_row_withholds_its_reciprocal_and_its_repeat(tmp_path):
    line = forms.line("wenner", 8)
    rows = line.quadrupoles
    survey = FieldSurvey(line.electrodes, np.vstack([rows, rows[:, [3, 2, 1, 0]], rows[:1]]))
    file = written(tmp_path / "a.dat", survey, survey.half_space())
    result = imaged(file, **{"observations.withhold": 5})
    # There are 7 rows, so 0 and 5 take 7, 14 and 12 with them, and 10 takes 3.
    assert np.flatnonzero(result["withheld"]).tolist() == [0, 3, 5, 7, 10, 12, 14]
    assert (np.isnan(result["weight"][0]) == result["withheld"]).all()


def test_a_measured_profile_predicts_its_withheld_rows(data):
    result = imaged(data("field") / "slagdump.ohm", **{"observations.withhold": 10})
    assert result["withheld_rmse"] < 0.057  # pyGIMLi's, at its usual settings
    x, z = result["mesh_nodes"].values.T
    along, heights = result["electrode_points"].values.T
    under = (x > along[0]) & (x < along[-1])
    assert (z[under] < np.interp(x[under], along, heights) + 1e-6).all()
