"""Experiments that name no scheme."""

import json

import numpy as np
import pytest

from da_core import EllidaError, Experiment, load_result, report, run
from da_core.testing import check_prior, check_scheme
from da_plugins.inverse import FieldPrior, Invert
from tests.inverse.problems import grid

LINE = {
    "prior": {"use": "core.gaussian-prior", "mean": [0.0, 0.0], "std": 10.0},
    "operator": {"use": "core.matrix-operator", "matrix": [[1.0, t] for t in range(40)]},
    "observations": {},
    "twin": {"interval": 1.0, "stop": 1.0, "noise_std": 0.5},
}


def test_one_observation_is_inverted_and_its_noise_is_learnt(tmp_path):
    run(Experiment(LINE).with_settings({"scheme.max_runs": 500}), tmp_path / "line.nc").close()
    with load_result(tmp_path / "line.nc") as result:
        assert json.loads(result.attrs["experiment"])["scheme"]["use"] == "inverse.invert"
        assert result["noise_std"].values == pytest.approx(0.5, rel=0.3)
        assert result.attrs["verdict"] == "consistent"


def test_several_observations_are_filtered():
    changes = {"twin.stop": 3.0, "observations.noise_std": 0.5, "model": "core.static"}
    result = run(Experiment(LINE).with_settings(changes))
    assert json.loads(result.attrs["experiment"])["scheme"]["use"] == "lowrank.hybrid"


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"twin.stop": 3.0}, "model"),
        ({"twin.stop": 3.0, "model": "core.static"}, "noise_std"),
        ({"scheme.max_run": 50}, "max_run"),
    ],
)
def test_what_has_no_default_is_asked_for(changes, word):
    with pytest.raises(EllidaError, match=word) as caught:
        run(Experiment(LINE).with_settings(changes))
    assert caught.value.kind == "input"


def test_the_components_conform():
    check_scheme(Invert())
    check_prior(FieldPrior(np.linspace(0, 1, 30), 1.0, 2.0, 0.3))


@pytest.mark.parametrize("is_field", [True, False])
def test_the_report_draws_a_field_or_the_pairs(tmp_path, is_field):
    field = {"use": "inverse.field-prior", "points": grid(4).tolist(), "std": 1.0, "length": 0.5}
    changes = {"operator.matrix": np.tile(np.eye(16), (3, 1)).tolist()}
    result = run(
        Experiment(LINE | {"prior": field}).with_settings(changes) if is_field else Experiment(LINE)
    )
    page = report(result, tmp_path / "page.html").read_text("utf-8")
    assert ("inverse.field)" in page) == ("inverse.draws" in page) == is_field
    assert ("inverse.pairs" in page) == ("Every component" in page) == (not is_field)
    assert "noise_std" in page
