import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from da_core import (
    DerivedOutput,
    EllidaWarning,
    Experiment,
    Forecaster,
    FunctionModel,
    InputError,
    MatrixOperator,
    assimilate,
    plots,
    run,
)
from da_core.reports import outputs
from da_plugins.enkf import ETKF, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from tests.core.exact import Linear
from tests.core.toy import write_readings

pytestmark = pytest.mark.filterwarnings("ignore:.*lost track")

SUM = {"use": "core.matrix-operator", "matrix": [[1, 1]]}


@pytest.mark.parametrize(
    ("scheme", "members", "tolerance"),
    [(ExtendedKalman(), 5, 1e-9), (HybridEnKF(), 6, 1e-9), (ETKF(), 4000, 0.06)],
)
def test_outputs_and_forecasts_are_the_exact_posteriors(scheme, members, tolerance):
    p, rows = Linear.random(), np.array([[1.0, 2, 0, -1], [0, 1, 1, 0]]) / 2
    ahead = {"lead": 3, "horizon": 4}
    recorders = [Forecaster(**ahead), DerivedOutput("load", MatrixOperator(rows), **ahead)]
    result = assimilate(p.model, scheme, p.ensemble(members), p.observations, recorders=recorders)

    def check(mean, spread, matrix, pairs):
        exact = [p.posterior(*pair) for pair in pairs]
        assert np.allclose(result[mean], [matrix @ m for m, _ in exact], atol=tolerance, rtol=0)
        spreads = [np.diag(matrix @ c @ matrix.T) ** 0.5 for _, c in exact]
        assert np.allclose(result[spread], spreads, atol=tolerance, rtol=0)

    led, future = [(k + 3, k) for k in range(1, 13)], [(k, 12) for k in range(13, 17)]
    check("load", "load_spread", rows, [(k, k) for k in range(1, 13)])
    check("load_forecast", "load_forecast_spread", rows, led)
    check("load_future", "load_future_spread", rows, future)
    check("forecast_mean", "forecast_spread", np.eye(4), led)
    check("forecast_readings", "forecast_readings_spread", p.sensors, led)
    check("forecast_future_mean", "forecast_future_spread", np.eye(4), future)
    assert result["forecast_future_time"].values.tolist() == [13, 14, 15, 16]
    misses = result["forecast_readings"].values[:-3] - p.readings[3:]
    assert float(result["forecast_readings_rmse"]) == pytest.approx(np.nanmean(misses**2) ** 0.5)


@pytest.mark.parametrize("scheme", [StochasticEnKF(), HybridEnKF(), ExtendedKalman()])
def test_they_leave_the_filter_as_it_is(scheme):
    p = Linear.random()
    parts = FunctionModel(lambda x: np.sin(p.step @ x), 0.1), scheme, p.ensemble(8), p.observations
    recorders = [Forecaster(lead=2), DerivedOutput("all", MatrixOperator(np.eye(4)), lead=1)]
    plain, more = assimilate(*parts), assimilate(*parts, recorders=recorders)
    xr.testing.assert_equal(more[list(plain.data_vars)], plain)


def test_a_forecast_that_breaks_down_counts_and_spares_the_run():
    p = Linear.random()
    model = FunctionModel(lambda x, start, stop: x + (np.nan if stop > 12 else 0))
    parts = model, ETKF(), p.ensemble(8), p.observations
    with pytest.warns(EllidaWarning, match="not finite"):
        result = assimilate(*parts, recorders=[Forecaster(lead=2, horizon=2)])
    assert np.isfinite(result["forecast_mean"][:10]).all()
    assert np.isnan(result["forecast_mean"][10:]).all()
    assert np.isinf(result["forecast_future_spread"]).all()


def test_an_operator_is_a_recorder_and_a_twin_scores_it(toy):
    result = run(Experiment.load(toy, {"recorders.total": SUM}))
    misses = (result["mean"] - result["truth"]).sum("state")
    assert result["total"].dims == ("time",)
    assert float(result["total_rmse"]) == pytest.approx(float((misses**2).mean()) ** 0.5)


def test_a_truth_of_another_kind_has_its_own_operator(toy):
    twin = {"model": "core.static", "truth": [1, 2, 4], "interval": 1, "stop": 3}
    twin["operator"] = {"use": "core.matrix-operator", "matrix": np.eye(3)}
    output = {"use": "core.output", "operator": SUM, "true_operator": SUM | {"matrix": [[1, 1, 1]]}}
    result = run(Experiment.load(toy, {"twin": twin, "recorders.total": output}))
    assert result["total_measured"].values.tolist() == [7, 7, 7]


@pytest.mark.parametrize("file", ["in.csv", "-"])
@pytest.mark.parametrize(("heading", "keys"), [("Total", {}), ("balance", {"columns": "balance"})])
def test_a_column_scores_an_output_and_is_not_assimilated(toy, monkeypatch, file, heading, keys):
    write_readings("in.csv", 6)
    plain = run(Experiment.load(toy, {"observations.file": "in.csv"}))
    measured, lines = [heading, "1", "", "3", "4", "5", "6"], Path("in.csv").read_text().split()
    text = "".join(x.replace(",", f",{y},", 1) + "\n" for x, y in zip(lines, measured, strict=True))
    Path("in.csv").write_text(text)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    output = {"use": "core.output", "operator": SUM, "lead": 1.5, **keys}
    result = run(Experiment.load(toy, {"observations.file": file, "recorders.total": output}))
    assert np.array_equal(result["mean"], plain["mean"])
    now = plain["mean"].sum("state").values
    misses = now - [1, np.nan, 3, 4, 5, 6]
    assert float(result["total_rmse"]) == pytest.approx(np.nanmean(misses**2) ** 0.5)
    held = now[1:4] - [3.5, 4.5, 5.5]
    assert float(result["total_forecast_held_rmse"]) == pytest.approx(np.mean(held**2) ** 0.5)


def test_outputs_share_an_operator(toy):
    first = {"use": "core.output", "readings": 2}
    rest = {"use": "core.output", "readings": [0, 1]}
    result = run(Experiment.load(toy, {"recorders": {"total": first, "parts": rest}}))
    assert np.allclose(result["parts"], result["mean"])
    assert np.allclose(result["total"], result["mean"].sum("state"))
    assert result["parts_sensor"].values.tolist() == ["left", "right"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"use": "core.forecast"}, "lead"),
        ({"use": "core.forecast", "lead": -1}, "-1"),
        ({"use": "core.forecast", "lead": 1e9}, "1,000,000,000"),
        ({"use": "core.output", "readings": 3}, "has 3"),
        ({"use": "core.output", "operator": SUM, "columns": "lift"}, '"lift"'),
        ({"use": "core.output", "columns": "left"}, "3 readings"),
        (SUM | {"matrix": [[1, 1, 1]]}, "takes 3"),
    ],
)
def test_bad_settings_are_refused(toy, table, words):
    write_readings("in.csv")
    with pytest.raises(InputError, match=words):
        run(Experiment.load(toy, {"observations.file": "in.csv", "recorders.x": table}))


def test_sensors_are_withheld_by_name(toy):
    named = run(Experiment.load(toy, {"observations.withhold": ["both", "left"]}))
    xr.testing.assert_equal(named, run(Experiment.load(toy, {"observations.withhold": 2})))
    with pytest.raises(InputError, match=r'"lefft".*left'):
        run(Experiment.load(toy, {"observations.withhold": "lefft"}))


def test_the_plots_put_each_forecast_at_its_own_time(toy):
    ahead = {"lead": 2, "horizon": 3, "every": 2}
    recorders = {"a": {"use": "core.forecast", **ahead}, "b": {"use": "core.output", **ahead}}
    result = run(Experiment.load(toy, {"recorders": recorders, "smooth": 2}))
    for draw, name in (plots.forecasts, "a_mean"), (plots.derived, "b_forecast"):
        _, led, future, _ = draw(result, plt.subplots()[1]).lines
        assert np.array_equal(led.get_data(), [range(4, 23, 2), result[name][1::2, 0]])
        assert future.get_xdata().tolist() == [21, 22, 23]
    line = plots.smoothed(result, plt.subplots()[1]).lines[1]
    assert np.array_equal(line.get_ydata(), result["smoothed_mean"][:, 0])
    pictures = [item for section in outputs.sections(result) for item in section.items]
    assert [picture.problem for picture in pictures] == [""] * 3
    plt.close("all")
