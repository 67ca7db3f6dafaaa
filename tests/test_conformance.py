"""Every model, operator, prior and scheme that Ellida registers passes the conformance checks."""

import numpy as np
import pytest

from da_core import (
    AnalysisScheme,
    Experiment,
    ObservationOperator,
    Prior,
    StateSpaceModel,
    discovery,
)
from da_core.cli import main
from da_core.experiments.setup import set_up
from da_core.testing import check_model, check_operator, check_prior, check_scheme


def ours(kind):
    own = {plugin.name for plugin in discovery.plugins() if plugin.distribution == "ellida"}
    return {k: v for k, v in discovery.everything(kind).items() if k.partition(".")[0] in own}


def registered(*bases):
    components = ours("component").items()
    return [name for name, x in components if isinstance(x, type) and issubclass(x, bases)]


TAPS = [[-1.0, 0.0], [0.5, 0.0], [2.0, 0.0]]
PLUME = {"origin": [1.5, -0.2], "velocity": [-0.2, -0.1], "size": [0.3, 0.1]}
MIXED = [{"use": f"vortex.{kind}", "sensors": TAPS} for kind in ("pressure", "velocity")]

# What no shipped experiment has in that role: an experiment to put it in, and its arguments.
VARIANTS = {
    "core.linear-model": (
        "vortex.five-vortices",
        {"matrix": np.eye(15).tolist(), "noise_std": 0.1},
    ),
    "core.matrix-operator": ("lorenz.l63", {"matrix": [[1.0, 2.0, 3.0]]}),
    "core.periodic-sensors": ("vortex.five-vortices", {"operator": MIXED[0], "sensor_periods": 2}),
    "core.random-walk": ("elliptic.tracer", {"covariance": "@prior"}),
    "core.stack": ("vortex.five-vortices", {"operators": MIXED}),
    "elliptic.breathing-chest": ("elliptic.tank", {}),
    "elliptic.chest-belt": (
        "elliptic.tank",
        {"chest": {"use": "elliptic.breathing-chest"}, "channels": {"use": "elliptic.channels"}},
    ),
    "elliptic.regions": ("elliptic.tracer", {}),
    "elliptic.fading-field": ("elliptic.tracer", {"field": "@prior", "memory": 4.0}),
    "elliptic.inclusions": ("elliptic.tank", {}),
    "elliptic.moving-plume": ("elliptic.tracer", PLUME),
    "elliptic.point-sensors": (
        "elliptic.tracer",
        {"sensors": [[1.0, -0.3], [0.5, -0.5]], "source": 1.0},
    ),
    "inverse.bounded": (
        "lorenz.l63",
        {"gaussian": {"use": "core.gaussian-prior", "mean": [1, 2, 3], "std": 2}, "lower": 0},
    ),
    "inverse.field-prior": ("lorenz.l63", {"points": [0.0, 1.0, 3.0]}),
    "paper.viscous-pressure": ("vortex.patch", {"like": MIXED[0], "spacing": 0.25}),
    "vortex.potential": ("vortex.five-vortices", {"sensors": TAPS}),
    "vortex.velocity": ("vortex.five-vortices", {"sensors": TAPS}),
}
# Their experiments check them.
NEED_A_PRIOR = {
    "inverse.series",
    "elliptic.level-set",
    "inverse.level-set",
    "inverse.tracker",
    "elliptic.inversion",
}
SCHEME_ARGUMENTS = {"enkf.letkf": {"localization": 2.0}}
ROLES = {"model": StateSpaceModel, "operator": ObservationOperator, "prior": Prior}


# pest.calibrate needs a control file, and its own tests check it with one.
@pytest.mark.parametrize("name", [name for name in ours("experiment") if name != "pest.calibrate"])
def test_a_shipped_experiment_passes_ellida_check(name, capsys):
    status = main(["check", name])
    printed = capsys.readouterr().out
    assert status == 0, printed
    assert printed.count("ok ") == 4


@pytest.mark.parametrize("name", sorted(set(registered(AnalysisScheme)) - NEED_A_PRIOR))
def test_a_scheme_passes(name):
    assert check_scheme(ours("component")[name](**SCHEME_ARGUMENTS.get(name, {}))) is None


@pytest.mark.parametrize("name", VARIANTS)
def test_a_component_outside_the_shipped_experiments_passes(name):
    host, arguments = VARIANTS[name]
    (role,) = (role for role, base in ROLES.items() if name in registered(base))
    settings = {role: {"use": name, **arguments}, "members": 6, "scheme": "enkf.etkf"}
    setup = set_up(Experiment.load(host, settings))
    component = getattr(setup, role)
    if role == "prior":
        assert check_prior(component) is None
    else:
        check = check_model if role == "model" else check_operator
        assert check(component, setup.ensemble) is None


def test_no_registered_component_is_left_out():
    covered = set(VARIANTS)
    for name in ours("experiment"):
        settings = Experiment.load(name).settings
        covered |= {settings[role]["use"] for role in (*ROLES, "scheme") if role in settings}
    assert {*NEED_A_PRIOR - {"inverse.level-set"}, *registered(*ROLES.values())} <= covered
