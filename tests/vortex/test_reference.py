"""The outputs of the authors' Julia code, through the public classes."""

import json
from pathlib import Path

import numpy as np
import pytest

from da_plugins.vortex import Flow, Pressure, VortexModel


def cases(name):
    text = (Path(__file__).parents[1] / "reference" / f"{name}_pressure.json").read_text()
    return [pytest.param(case, id=case["name"]) for case in json.loads(text)["cases"]]


def assert_matches(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize("case", cases("wall"))
def test_wall_pressure_its_jacobian_and_an_euler_step(case):
    ensemble = [case["state"]]
    flow = Flow(len(case["state"]) // 3, 0, "wall", case["blob_radius"], (case["freestream"], 0))
    pressure = Pressure(flow, [(x, 0) for x in case["sensors_x"]])
    moved = VortexModel(flow, case["dt"]).forecast(ensemble, 0, case["dt"], None)
    assert_matches(pressure.observe(ensemble, 0)[0], case["pressure"])
    assert_matches(pressure.jacobian(ensemble, 0)[0], case["jacobian"])
    assert_matches(moved[0], case["next_state"])


@pytest.mark.parametrize("case", cases("free"))
def test_pressure_in_the_open_plane(case):
    vortices, sources = case["vortices"], case["sources"]
    flow = Flow(len(vortices), len(sources), "none", case["blob_radius"], case["freestream"])
    ours = Pressure(flow, case["sensors"]).observe([np.ravel(vortices + sources)], 0)
    assert_matches(ours[0], case["pressure"])


@pytest.mark.parametrize("case", cases("cylinder"))
def test_pressure_around_a_cylinder(case):
    flow = Flow(len(case["vortices"]), 0, "cylinder", case["blob_radius"], case["freestream"])
    ours = Pressure(flow, case["sensors"]).observe([np.ravel(case["vortices"])], 0)
    assert_matches(ours[0], case["pressure"])
