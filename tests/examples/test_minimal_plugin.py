"""One entry point, one hook and an operator with only `observe` work everywhere."""

import csv
import json
import math

import pytest

from da_core import AnalysisScheme, discovery
from tests.examples.installing import ellida, install, python

PLUGIN = """
import numpy as np
from da_core import ObservationOperator, hookimpl

class Ranges(ObservationOperator):
    def observe(self, ensemble, time):
        return np.hypot(ensemble[:, :1] - [-4, 0, 4], ensemble[:, 1:] + 5)

@hookimpl
def ellida_components():
    return {"ranges": Ranges}
"""
EXPERIMENT = """
members = 20
window = [10, 20]
model = { use = "core.random-walk", scale = 0.02 }
prior = { use = "core.gaussian-prior", mean = [0, 0], std = 1 }
operator = { use = "sonar.ranges" }
scheme = { use = "lowrank.lrenkf" }
observations = { noise_std = 0.1 }
twin = { interval = 1, stop = 20, truth = [1, -1] }
"""
SCRIPT = """
import json, sys
from da_core import Experiment, run
from {module} import Ranges

def error(scheme, **more):
    return float(run(Experiment.load("sonar.toml", dict(scheme=scheme, **more)))["rmse"])

errors = {{name: [error(name), error(name, operator=Ranges())] for name in sys.argv[1:]}}
errors["level-set"] = error(dict(use="elliptic.level-set", background="@prior", iterations=3))
print(json.dumps(errors))
"""


def schemes_without_arguments():
    """All but the LETKF, which needs distances, and those of static or still states."""
    components = discovery.everything("component").items()
    names = {k for k, x in components if isinstance(x, type) and issubclass(x, AnalysisScheme)}
    names = {name for name in names if not name.startswith("inverse.")}
    return sorted(names - {"enkf.letkf", "elliptic.level-set", "elliptic.inversion"})


@pytest.mark.parametrize("module", ["sonar", "da_plugins.sonar"])
def test_toml_python_and_a_sweeps_workers_agree_under_every_scheme(tmp_path, module):
    source = tmp_path / ("sonar.py" if module == "sonar" else "da_plugins/sonar/__init__.py")
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(PLUGIN)
    (tmp_path / "sonar.toml").write_text(EXPERIMENT)
    install(tmp_path, "ellida-sonar", {"sonar": module})
    schemes = schemes_without_arguments()
    assert len(schemes) >= 6
    if module != "sonar":  # Where a plugin lies is the same to every scheme.
        schemes = ["lowrank.lrenkf"]

    scripted = json.loads(python(tmp_path, "-c", SCRIPT.format(module=module), *schemes))
    sweep = f"ellida sweep sonar.toml --over scheme={','.join(schemes)} --seeds 1 --workers 1"
    printed = ellida(tmp_path, "ellida run sonar.toml --json", f"{sweep} --out study")
    with (tmp_path / "study" / "runs.csv").open(encoding="utf-8-sig") as file:
        swept = {row["scheme"]: float(row["rmse"]) for row in csv.DictReader(file)}
    for scheme in schemes:
        assert scripted[scheme] == pytest.approx([swept[scheme]] * 2, rel=1e-5)
        assert swept[scheme] < 0.15 or scheme == "paper.no-assimilation"  # The prior is off by 1.
    assert math.isfinite(scripted["level-set"])
    commanded, _ = json.JSONDecoder().raw_decode(printed)
    assert commanded["rmse"] == pytest.approx(swept["lowrank.lrenkf"], rel=1e-5)
