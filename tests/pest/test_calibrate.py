import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

import da_core
from da_core.cli import main
from tests.pest import case

RUN = ["run", "pest.calibrate", "--set", "control.file=case.pst"]


def calibrate(settings=None, **options):
    settings = {"control.file": Path("case.pst").resolve(), **(settings or {})}
    return da_core.run(da_core.Experiment.load("pest.calibrate", settings), **options)


def assert_is_posterior(result, exact, error=0.05):
    found = result.isel(time=0)
    assert np.abs((found["mean"] - exact.mean(axis=0)) / exact.std(axis=0)).max() < 2 * error
    np.testing.assert_allclose(found["spread"], exact.std(axis=0), rtol=error)
    forecast, later = exact @ case.SLOPES[4], found.sel(sensor="later")
    assert later["predicted"] == pytest.approx(forecast.mean(), abs=2 * error * forecast.std())
    assert later["predicted_spread"] == pytest.approx(forecast.std(), rel=error)


@pytest.mark.parametrize("version", [1, 2])
def test_the_command_gives_the_closed_form_and_an_ensemble_that_pyemu_reads(version, capsys):
    import pyemu

    case.write(version)
    capsys.readouterr()  # pyemu prints as it writes.
    assert main([*RUN, "--out", "case.nc", "--figure", "case.png", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert main(["export", "case.nc", "--out", "posterior.jcb"]) == 0
    with da_core.load_result("case.nc") as result:
        assert_is_posterior(result, case.exact())
        assert len(case.runs()) <= result["runs"].item() < 30
        k, rch, s = result["mean"].values[0]
        np.testing.assert_allclose(result["value"].sel(state=["k", "rch", "s"])[0], [10**k, rch, s])
        members = result["ensemble"].values
    misfits = (case.SLOPES @ [k, rch, s] + case.CONSTANTS)[:3] - case.VALUES[:3]
    assert summary["phi"] == pytest.approx(np.sum((case.WEIGHTS[:3] * misfits) ** 2))
    assert summary["verdict"] == "consistent"
    table = pyemu.Matrix.from_binary("posterior.jcb").to_dataframe()
    np.testing.assert_allclose(table[["k", "k_tied"]], np.outer(10 ** members[:, 0], [1, 3]))
    assert (table["depth"] == 7).all()


def test_a_covariance_file_takes_the_place_of_the_ranges():
    case.write()
    cov = 0.01 * np.array([[4, 1, 0], [1, 2, -1], [0, -1, 3]])
    rows = "\n".join(" ".join(map(str, row)) for row in cov)
    Path("prior.cov").write_text(f"3 3 1\n{rows}\n* row and column names\nk\nrch\ns\n")
    result = calibrate({"prior.covariance": Path("prior.cov").resolve()})
    assert_is_posterior(result, case.exact(cov))


def test_narrow_fields_few_printed_digits_and_a_cap_spoil_nothing():
    case.write()
    case.edit("model.tpl", "~    rch     ~", "~rch~")
    case.edit("model.tpl", "~     s      ~", "~s ~")
    case.edit("model.awk", "%.10g", "%.3f")
    assert_is_posterior(calibrate({"scheme.max_runs": 30}), case.exact(), error=0.1)
    assert len(case.runs()) <= 30


def test_no_run_and_no_draw_leaves_the_bounds_when_the_readings_pull_beyond_them():
    case.write()
    case.edit("case.pst", "10     0.1    1000", "10     0.1    20")
    result = calibrate({"scheme.max_runs": 60})
    draws = result["parameter_ensemble"].sel(parameter="k")
    assert 18 < result["value"].sel(state="k") < draws.max() <= 20
    assert ((case.runs() >= [0.1, -3, 0]) & (case.runs() <= [20, 9, 1])).all()


def test_workers_and_a_resumed_run_give_the_same_and_repeat_no_run():
    case.write()
    # The ninth run interrupts Ellida, and counts for nothing.
    stop = '[ "$(cat ../../../runs.txt | wc -l)" = 8 ] && mkdir ../../../stopped'
    stop += f" && kill -INT {os.getpid()} && sleep 20"
    case.edit("case.pst", "CASE_LOG=", f"{stop}; CASE_LOG=")
    words = [*RUN, "--set", "operator.folder=../runs", "--set", "operator.workers=1"]
    assert main([*words, "--out", "case.nc"]) == 130
    assert main([*words, "--out", "case.nc", "--resume"]) == 0
    with da_core.load_result("case.nc") as resumed:
        assert len(np.unique(case.runs(), axis=0)) == len(case.runs()) > 8
        whole = calibrate(workers=2)
        np.testing.assert_array_equal(whole["ensemble"], resumed["ensemble"])


@pytest.mark.parametrize("name", ["model.tpl", "model.awk"])
def test_a_run_is_not_resumed_once_a_file_of_its_model_has_changed(name, capsys):
    case.write()
    words = [*RUN, "--out", "case.nc"]
    Path("case.nc").write_text("an earlier result")
    assert main([*words, "--overwrite"]) == 0
    Path("notes.txt").write_text("a new file")
    assert main([*words, "--resume"]) == 0
    Path(name).write_text(Path(name).read_text() + "\n")
    assert main([*words, "--resume"]) == 2
    assert name in capsys.readouterr().err


def test_its_components_conform():
    case.write()
    assert main(["check", *RUN[1:]]) == 0


@pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not on the PATH as mf6")
def test_freyberg_is_fitted_within_its_bounds(data):
    import pyemu

    file = data("freyberg") / "freyberg6_run.pst"
    with pytest.warns(da_core.EllidaWarning, match="ies_par_en"):
        result = calibrate({"control.file": file, "scheme.max_runs": 200})
    assert result["runs"].item() <= 200
    assert result["phi"] <= 60
    table = pyemu.Pst(str(file)).parameter_data.loc[result["state"].values]
    values = np.vstack([result["value"], result["parameter_ensemble"]])
    assert ((values >= table["parlbnd"].values) & (values <= table["parubnd"].values)).all()


def test_the_pumping_test_gives_the_posterior_of_a_grid():
    file = Path(__file__).parents[2] / "examples" / "pumping" / "case.pst"
    found = calibrate({"control.file": file}).isel(time=0)
    logs = np.reshape(
        np.meshgrid(np.linspace(2.2, 2.6, 150), np.linspace(-3.6, -2.8, 150)), (2, -1)
    )
    t, s = 10 ** logs[:, :, None]
    days, metres = np.tile([0.02, 0.05, 0.1, 0.2, 0.5, 1, 30], 2), np.repeat([30, 120], 7)
    drawdowns = 800 / (4 * np.pi * t) * exp1(metres**2 * s / (4 * t * days))
    squares = np.nansum(((drawdowns - found["observed"].values) / 0.05) ** 2, axis=1)
    weights = np.exp(-(squares + (((logs.T - [2, -3]) / [0.5, 0.75]) ** 2).sum(axis=1)) / 2)
    for exact, mean, spread in [
        (logs.T, found["mean"], found["spread"]),
        (drawdowns, found["predicted"], found["predicted_spread"]),
    ]:
        centre = np.average(exact, 0, weights)
        std = np.sqrt(np.average((exact - centre) ** 2, 0, weights))
        assert np.abs((mean - centre) / std).max() < 0.2
        np.testing.assert_allclose(spread, std, rtol=0.1)
