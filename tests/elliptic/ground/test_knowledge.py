"""What a user states of the ground, and what a survey measures beside its resistances."""

import attrs
import numpy as np
import pytest

from da_core import (
    EllidaWarning,
    Experiment,
    FunctionOperator,
    GaussianNoise,
    InputError,
    Observation,
    StackedOperator,
    StaticModel,
    assimilate,
    run,
)
from da_plugins.elliptic import Ground, GroundPrior, Inversion
from da_plugins.elliptic.ground.figures import plot_ground
from da_plugins.elliptic.surveys.layout import Water
from tests.elliptic.ground import closed_forms as forms

LINE = forms.line("wenner", 12)
GROUND = Ground(LINE, refine=1)
NOISE = np.random.default_rng(0).lognormal(0, 0.02, len(LINE.quadrupoles))
LAYERS = forms.two_layers(LINE, 50, 500, 2.5) * NOISE


def imaged(tmp_path, values, electrodes=LINE.electrodes, **prior):
    file = forms.write(tmp_path / "a.dat", electrodes, LINE.quadrupoles, values)
    settings = {f"prior.{key}": value for key, value in prior.items()}
    settings |= {
        "observations.file": file,
        "operator.refine": 1,
        "observations.surface": "electrodes",
    }
    return run(Experiment.load("elliptic.ground", settings))


def table(path, header, *rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def at(result, x, z):
    nearest = np.linalg.norm(result["mesh_nodes"].values - [x, z], axis=1).argmin()
    return result["resistivity"].values[0, nearest], result["spread"].values[0, nearest]


def test_a_boundary_and_a_log_give_the_ground_on_both_sides(tmp_path):
    interface = table(tmp_path / "top.csv", "x,z", (22, -2.5), (0, -2.5), (9, -2.5))
    log = table(
        tmp_path / "log.csv", "x,z (cm),resistivity (kΩ·m)", (11, -400, 0.5), (11, -600, 0.5)
    )
    result = imaged(tmp_path, LAYERS, interface=interface, log=[log])
    assert [at(result, 16, z)[0] for z in (-1.8, -3.6)] == pytest.approx([50, 500], rel=0.25)
    assert result.attrs["verdict"] == "consistent"
    assert result["log_resistivity"].values == pytest.approx(500)
    assert plot_ground(result) is not None


def test_a_log_is_believed_as_far_as_it_is_stated(tmp_path):
    """However many rows it has. This one says ten times the truth."""
    rows = [(11, z, 500) for z in np.linspace(-0.6, -2, 60)]
    vague = table(tmp_path / "a.csv", "x,z,resistivity,error", *((*row, 2.0) for row in rows))
    assert at(imaged(tmp_path, LAYERS, log=vague), 11, -1)[0] == pytest.approx(50, rel=0.25)
    sure = table(tmp_path / "b.csv", "x,z,resistivity,error", *((*row, 0.05) for row in rows))
    result = imaged(tmp_path, LAYERS, log=sure)
    assert at(result, 11, -1)[0] == pytest.approx(500, rel=0.2)
    assert result.attrs["verdict"] != "consistent"
    assert "b.csv" in result.attrs["findings"]


def test_another_sensor_keeps_its_stated_noise():
    row = np.eye(1, GROUND.state_size, GROUND.state_size - 1)  # in the deepest corner
    stack = StackedOperator(
        [GROUND, FunctionOperator(lambda x: x[-1:], sensor_names=["probe"], jacobian=lambda x: row)]
    )
    noise = GaussianNoise(np.append(np.full(len(LAYERS), 0.02), 1.0))
    prior, survey = GroundPrior(GROUND), Observation(0.0, np.log([*LAYERS, 500]), stack, noise)
    result = assimilate(StaticModel(), Inversion(prior), prior, [survey], members=2)
    assert result["predicted_spread"][0, -1] > 0.5


def test_bounds_hold_and_are_questioned_only_if_the_readings_contradict_them(tmp_path):
    result = imaged(tmp_path, LAYERS, bounds=[45, 550])
    assert 45 <= result["resistivity"].min() < result["resistivity"].max() <= 550
    assert result.attrs["verdict"] == "consistent"
    result = imaged(tmp_path, LAYERS, bounds=[1, 40])
    assert result["resistivity"].max() <= 40
    assert "1 to 40" in result.attrs["findings"]
    assert result.attrs["verdict"] != "consistent"


@pytest.mark.parametrize("stated", [{"resistivity": 20.0}, {}])
def test_the_bed_is_found_under_water(tmp_path, stated):
    values = forms.under_water(attrs.evolve(LINE, water=Water(1.0)), 20, 100) * NOISE
    result = imaged(tmp_path, values, LINE.electrodes - [0, 1], water={"level": 0.0} | stated)
    found, spread = at(result, 11, -3)
    assert abs(np.log(found / 100)) < min(1.645 * spread, 0.2 if stated else 0.5)
    assert result["resistivity"][0, -1] == pytest.approx(20, rel=0.02 if stated else 0.3)
    assert plot_ground(result) is not None


@pytest.mark.parametrize(
    ("key", "header", "rows", "value"),
    [
        ("log", "x,z,resistivity", [(300, -2, 50)], "300"),
        ("log", "x,z,resistivity", [(10, -1, 50), (10, 4, 50)], "row 2: z is 4"),
        ("log", "x,z,resistivity", [(10, -1, -7)], "-7"),
        ("log", "x,y,z,resistivity", [(10, 250, -1, 50)], "250"),
        ("log", "x,z,rho", [(10, -1, 50)], "resistivity"),
        ("interface", "x,z", [(0, 3), (22, 5)], "z is 3"),
        ("interface", "x,z", [(0, -90), (22, -95)], "-90"),
        ("interface", "x,z", [(5, -2)], "not 1"),
    ],
)
def test_a_table_that_does_not_fit_the_section_is_refused(tmp_path, key, header, rows, value):
    with pytest.raises(InputError, match=f"t.csv.*{value}"):
        GroundPrior(GROUND, **{key: table(tmp_path / "t.csv", header, *rows)})


def test_other_statements_that_cannot_hold_are_refused(tmp_path):
    log = table(tmp_path / "t.csv", "x,z,resistivity", (10, -1, 5000), (10, -80, 50))
    with pytest.raises(InputError, match="5000"), pytest.warns(EllidaWarning, match="1 of"):
        GroundPrior(GROUND, log=log, bounds=(1, 100))
    with pytest.raises(InputError, match=r"\[100, 1\]"):
        GroundPrior(GROUND, bounds=[100, 1])
    with pytest.raises(InputError, match="z = -4"):
        Ground(LINE, water={"level": -4.0})
    with pytest.raises(InputError, match="'depth'"):
        Ground(LINE, water={"depth": 4.0})
    with pytest.raises(InputError, match=r"level=2\.0"):
        GroundPrior(GROUND, water={"level": 2.0})


def test_a_chargeable_block_is_found_in_its_place_and_within_its_band():
    survey, rng = forms.line("dipole-dipole", 16), np.random.default_rng(0)

    def block(nodes):
        return np.where((abs(nodes[:, 0] - 12) < 3) & (abs(nodes[:, 1] + 2.2) < 1.2), 100.0, 5.0)

    fine = Ground(survey, refine=3)
    logs = np.log(100) + 0.1 * -fine.nodes[:, 1]
    plain, charged = fine.observe([logs, logs - np.log1p(-block(fine.nodes) / 1000)], 0.0)
    apparent = -1000 * np.expm1(plain - charged) + rng.normal(0, 0.5, len(plain))
    ground = Ground(attrs.evolve(survey, chargeability=apparent))
    readings = Observation(
        0.0, plain + rng.normal(0, 0.01, len(plain)), ground, GaussianNoise(0.01)
    )
    prior = GroundPrior(ground)
    result = assimilate(StaticModel(), Inversion(prior), prior, [readings], members=2)
    found, spread = (result[name].values[0] for name in ("chargeability", "chargeability_spread"))
    truth, (x, z) = block(ground.nodes), ground.nodes.T
    assert truth[found.argmax()] == 100
    assert np.median(found[truth == 100]) == pytest.approx(100, rel=0.3)
    under = (abs(x - 15) < 12) & (z > -6)
    assert np.mean((abs(found - truth) < 1.645 * spread)[under]) > 0.8
    assert plot_ground(result) is not None
