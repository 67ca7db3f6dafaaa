import io
import pickle
import warnings

import numpy as np
import pytest

from da_core import (
    Experiment,
    GaussianPrior,
    InputError,
    LiveInput,
    plugin_files,
    run,
)

PLUGIN = """
import attrs
from da_core import Input, ObservationOperator, StateSpaceModel, hookimpl

@attrs.frozen
class Tank(StateSpaceModel):
    pump: Input

    def forecast(self, ensemble, start, stop, rng):
        return ensemble + (stop - start) * self.pump((start + stop) / 2 - 1)

@attrs.frozen
class Gauge(ObservationOperator):
    pump: Input

    def observe(self, ensemble, time):
        return ensemble + 10 * self.pump(time)

@hookimpl
def ellida_components():
    return {"tank": Tank, "gauge": Gauge}
"""
ROWS = ["0,0,", "1,1,", "2,4,", "3,2,", "4,2,", "5,-1,"]
PUMP = np.array([0.0, 1, 4, 2, 2, -1])
LEVEL = np.cumsum([0, 0, *(PUMP[:-2] + PUMP[1:-1]) / 2])  # The water arrives a row late.


def table(rows):
    return "\n".join(["time,Pump (l/s),level", *rows, ""])


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.py").write_text(PLUGIN)

    def experiment(rows=ROWS, file="rig.csv", **column):
        (tmp_path / "rig.csv").write_text(table(rows))
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(table(rows).encode())))
        return Experiment(
            {
                "members": 4,
                "pump": {"use": "core.column", "name": "pump", **column},
                "model": "rig.tank",
                "operator": "rig.gauge",
                "prior": GaussianPrior([0.0], std=1e-9),
                "scheme": "enkf.etkf",
                "observations": {"file": file, "noise_std": 1.0},
            }
        )

    with plugin_files("rig.py"), warnings.catch_warnings():
        warnings.simplefilter("error")
        yield experiment


@pytest.mark.parametrize("file", ["rig.csv", "-"])
def test_a_column_reaches_the_model_and_the_operator(rig, file):
    result = run(rig(file=file, scale=2))
    assert list(result["sensor"].values) == ["level"]
    np.testing.assert_allclose(result["input_pump"], 2 * PUMP)
    np.testing.assert_allclose(result["mean"][:, 0], 2 * LEVEL, atol=1e-6)
    np.testing.assert_allclose(result["predicted"][:, 0], 2 * LEVEL + 20 * PUMP, atol=1e-6)


@pytest.mark.parametrize("repeated", [0, 3])
def test_a_resumed_live_run_remembers_the_input(rig, repeated):
    run(rig(ROWS[:3], "-"), "live.nc").close()
    result = run(rig(ROWS[3 - repeated :], "-"), "live.nc", resume=True)
    np.testing.assert_allclose(result["mean"][:, 0], LEVEL, atol=1e-6)


def test_a_changed_input_is_not_resumed(rig):
    run(rig(), "rig.nc").close()
    with pytest.raises(InputError, match="input_pump"):
        run(rig([*ROWS[:-1], "5,7,"]), "rig.nc", resume=True)


@pytest.mark.parametrize("file", ["rig.csv", "-"])
def test_a_gap_is_refused_unless_it_is_to_be_filled(rig, file):
    rows = [*ROWS[:4], "4,,", ROWS[5]]
    with pytest.raises(InputError, match=r"line 6.*gap at time 4"):
        run(rig(rows, file))
    np.testing.assert_allclose(run(rig(rows, file, fill=True))["input_pump"], PUMP)


def test_a_default_stands_in_only_where_it_may(rig):
    with pytest.raises(InputError, match=r'no column "pumps".*Pump'):
        run(rig(name="pumps", default=3.0))
    twin = {"observations.file": None, "twin": {"interval": 1, "stop": 2}}
    assert (run(rig(default=3.0).with_settings(twin))["input_pump"] == 3).all()
    absent = rig(name="valve", default=3.0, optional=True)
    assert (run(absent.with_settings({"observations.ignore": ["pump"]}))["input_valve"] == 3).all()


def test_a_live_input_forgets_only_the_distant_past(monkeypatch):
    monkeypatch.setattr("da_core.interfaces.inputs._REMEMBERED", 10)
    live = LiveInput([0], [0])
    for time in range(1, 100):
        live.append(time, 2 * time)
        assert live(max(time - 8.5, 0)) == 2 * max(time - 8.5, 0)
    assert len(live.times) <= 20
    with pytest.raises(InputError, match="time 5"):
        live(5.0)
    with pytest.raises(InputError, match="another process"):
        pickle.dumps(live)
