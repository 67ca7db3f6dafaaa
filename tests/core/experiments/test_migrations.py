"""Tables whose names gained a meaning after an experiment was written."""

import json

import attrs
import numpy as np
import pytest
import xarray as xr

from da_core import Experiment, run
from da_core.experiments.description import differences
from da_core.experiments.migrations import migrated
from da_core.experiments.setup import set_up

PRIOR = {"use": "core.gaussian-prior", "mean": [1.0], "std": 0.5}
BASE = {
    "members": 5,
    "model": {"use": "core.linear-model", "matrix": [[0.9]]},
    "prior": PRIOR,
    "operator": {"use": "core.matrix-operator", "matrix": [[1.0]]},
    "scheme": "enkf.etkf",
    "observations": {"noise_std": 0.1},
    "twin": {"interval": 1.0, "stop": 4.0},
}


@pytest.mark.parametrize("name", ["smooth", "unknowns"])
def test_a_component_with_the_name_of_a_later_key_keeps_its_meaning(name, tmp_path):
    (mean := tmp_path / "mean.csv").write_text("1.0\n")
    result = run(Experiment(BASE | {name: PRIOR | {"mean": str(mean)}, "prior": f"@{name}"}))
    xr.testing.assert_equal(result, run(Experiment(BASE)))
    assert "digest" in json.loads(result.attrs["fingerprint"])[f"{name}.mean"]


def test_a_table_for_the_prior_does_not_become_the_models_later_argument():
    covariance = {"covariance": {"use": "core.diagonal-covariance", "std": [0.5]}}
    prior = {"use": "core.gaussian-prior", "mean": [1.0], "cov": "@covariance"}
    plain = run(Experiment(BASE))
    xr.testing.assert_equal(run(Experiment(BASE | covariance | {"prior": prior})), plain)
    # With no other use, it is the model's, as any table of an argument's name is.
    assert not np.allclose(run(Experiment(BASE | covariance))["spread"], plain["spread"])


def test_a_component_that_received_such_a_table_unasked_still_does(monkeypatch):
    @attrs.frozen
    class Blurred:
        smooth: object

    monkeypatch.setattr("da_core.discovery.find", lambda kind, name: Blurred)
    settings = migrated(Experiment({"model": "own.blurred", "smooth": PRIOR})).settings
    assert settings[settings["model"]["smooth"][1:]] == PRIOR
    assert "smooth" not in settings


def test_a_stored_run_is_the_same_after_its_class_has_moved():
    def described(name):
        return {"scheme.class": name, "recorders": [{"class": name}]}

    stored = described("da_plugins.elliptic.level_set.LevelSet")
    assert not differences(stored, described("da_plugins.inverse.level_set.LevelSet"))
    assert len(differences(stored, described("own.level_set.LevelSet"))) == 2


def test_a_run_that_named_the_default_scheme_can_be_resumed_without_it():
    experiment = Experiment.load("lorenz.l63", {"twin.stop": 1.0, "window": None})
    named, unnamed, other = (
        set_up(experiment.with_settings({"scheme": scheme})).fingerprint
        for scheme in ({"use": "lowrank.hybrid"}, None, {"use": "lowrank.kalman"})
    )
    assert named == unnamed != other
