import json

import numpy as np
import pytest

from da_core import Experiment, InputError, run
from da_plugins.paper import ViscousPressure
from da_plugins.paper.viscous.field import uniform_patch
from da_plugins.paper.viscous.solver import evolve
from da_plugins.vortex import Flow, Pressure

COARSE = 0.1
FLOW = Flow(vortices=1, boundary="wall")


def test_readings_between_the_stored_times_are_those_of_the_solver():
    x = np.array([-0.333, 0.3, 2.0])
    operator = ViscousPressure(Pressure(FLOW, np.column_stack([x, 0 * x])), COARSE)
    (field,) = evolve(uniform_patch(0.5, 0.6, 6, COARSE), 1 / 300, [0.425])
    readings = operator.observe(np.zeros((1, 1)), 0.425)
    assert readings[0] == pytest.approx(field.wall_pressure(x), abs=1e-3)


def test_it_refuses_places_and_times_that_it_does_not_know():
    with pytest.raises(InputError, match=r"\(12, 0\)"):
        ViscousPressure(Pressure(FLOW, [[12, 0]]))
    with pytest.raises(InputError, match="time 13"):
        ViscousPressure(Pressure(FLOW, [[0, 0]])).observe(np.zeros((1, 1)), 13)


def test_the_experiment_is_the_vortex_plugins_with_another_truth():
    settings = {"twin.stop": 0.1, "twin.interval": 0.02, "scheme": "paper.no-assimilation"}
    settings |= {"model.noise_std": 1e-4}
    coarse = {"twin.operator.spacing": COARSE, "recorders.error.spacing": COARSE}
    viscous = run(Experiment.load("paper.viscous-patch", settings | coarse))
    inviscid = run(Experiment.load("vortex.patch", settings))
    assert viscous.predicted.values == pytest.approx(inviscid.predicted.values)
    first, second = (json.loads(r.attrs["experiment"]) for r in (viscous, inviscid))
    assert first["observations"] == second["observations"]


@pytest.mark.filterwarnings("ignore:.*lost track")  # The run with no assimilation does.
def test_the_lrenkf_has_under_a_quarter_of_the_error_of_no_assimilation():
    settings = {"twin.interval": 0.02, "twin.operator.spacing": 0.05}
    experiment = Experiment.load(
        "paper.viscous-patch", settings | {"recorders.error.spacing": 0.05}
    )
    free = experiment.with_settings({"scheme": "paper.no-assimilation"})
    assert run(experiment).pressure_error < run(free).pressure_error / 4
