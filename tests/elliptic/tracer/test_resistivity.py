import pickle

import numpy as np
import pytest
from scipy.special import k0

from da_core import InputError
from da_plugins.elliptic import Resistivity, Survey, boreholes, section
from da_plugins.elliptic.currents.wavenumbers import wavenumbers
from tests.elliptic.derivatives import check_derivatives

SMALL = boreholes([0.0, 0.5], [-0.1, -0.2, -0.3, -0.4])
POLES = Survey(SMALL.electrodes, [[2, 0, m, 0] for m in (1, 3, 4, 5, 6, 7, 8)])


def green(survey, mirror=None):
    """Each reading of a uniform half-space, from the source and its image in the surface."""

    def potential(source, probe):
        if not (source and probe):
            return 0.0
        (x, z), at = survey.electrodes[source - 1], survey.electrodes[probe - 1]
        x = x if mirror is None else 2 * mirror - x
        return sum(1 / np.hypot(*(at - [x, h])) for h in (z, 2 * survey.surface - z)) / (4 * np.pi)

    return np.array(
        [
            potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n)
            for a, b, m, n in survey.quadrupoles.astype(int)
        ]
    )


def uniform(survey, **settings):
    operator = Resistivity(section(survey), survey, **settings)
    return operator.observe(np.zeros((1, operator.state_size)), 0)[0]


@pytest.mark.parametrize(
    "survey",
    [
        POLES,
        SMALL,
        Survey([[x, 50.0] for x in range(6)], [[1, 4, 2, 3], [2, 1, 4, 5]], surface=50.0),
    ],
    ids=["a buried point source", "between boreholes", "along the surface"],
)
def test_a_half_space_is_within_2_percent_of_its_closed_form(survey):
    assert uniform(survey, conductivity=0.01) == pytest.approx(100 * green(survey), rel=0.02)


def test_a_vertical_contact_reflects_the_source():
    mesh = section(POLES, spacing=0.0125, margin=0.6)
    state = np.log(3) * np.clip((mesh.p[0] - 0.25) * 1e6 + 0.5, 0, 1)
    near = POLES.electrodes[POLES.quadrupoles[:, 2].astype(int) - 1, 0] < 0.25
    reflection = (1 - 3) / (1 + 3)
    expected = (1 + reflection) * green(POLES)
    same_side = Survey(POLES.electrodes, POLES.quadrupoles[near])
    expected[near] = green(same_side) + reflection * green(same_side, mirror=0.25)
    assert Resistivity(mesh, POLES, refine=2).observe([state], 0)[0] == pytest.approx(
        expected, rel=0.02
    )


def test_linear_elements_converge_at_second_order():
    mesh = section(SMALL, margin=0.6)
    state = np.sin(3 * mesh.p[0]) + mesh.p[1]
    values = [
        Resistivity(mesh, SMALL, degree=1, refine=n).observe([state], 0)[0] for n in (2, 4, 8)
    ]
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
    assert np.log2(steps[0] / steps[1]) == pytest.approx(2, abs=0.3)


def test_current_and_voltage_electrodes_can_change_places():
    swapped = Survey(SMALL.electrodes, SMALL.quadrupoles[:, [2, 3, 0, 1]])
    one, other = (Resistivity(section(SMALL), survey, degree=1) for survey in (SMALL, swapped))
    state = np.random.default_rng(0).standard_normal((1, one.state_size))
    assert one.observe(state, 0) == pytest.approx(other.observe(state, 0))


@pytest.mark.parametrize("log_ratio", [False, True])
def test_derivatives(log_ratio):
    operator = Resistivity(
        section(SMALL, 0.25, 0.1), SMALL, log_ratio=log_ratio, degree=1, refine=1
    )
    check_derivatives(pickle.loads(pickle.dumps(operator)))


def test_the_log_ratio_is_minus_a_uniform_change_and_stays_smooth_far_below():
    operator = Resistivity(section(SMALL), SMALL, log_ratio=True, degree=1, refine=1)
    ones = np.ones(operator.state_size)
    assert operator.observe([0.7 * ones], 0) == pytest.approx(-0.7)
    ahead, behind = operator.observe([7.0001 * ones, 6.9999 * ones], 0)
    assert operator.linearize(7 * ones, 0) @ ones == pytest.approx((ahead - behind) / 2e-4)


@pytest.mark.parametrize("farthest", [0.4, 5, 100])
def test_the_wavenumbers_add_up_to_a_point_source(farthest):
    numbers, weights = wavenumbers(0.1, farthest, 3e-3)
    distances = np.geomspace(0.1, farthest, 333)
    assert k0(np.outer(distances, numbers)) @ weights == pytest.approx(1 / distances, rel=0.0031)


def test_repeated_readings_have_different_names():
    names = Survey(SMALL.electrodes, [[1, 2, 3, 4]] * 2).names
    assert names == ["1-2-3-4", "1-2-3-4/2"]


@pytest.mark.parametrize(
    ("electrodes", "row", "message"),
    [
        (-SMALL.electrodes, [1, 2, 3, 4], "above the ground"),
        (0 * SMALL.electrodes, [1, 2, 3, 4], "lie apart"),
        (SMALL.electrodes, [1, 2, 3, 9], "no electrode 9"),
        (SMALL.electrodes, [1, 2, 2, 4], "different electrodes"),
    ],
)
def test_a_bad_survey_is_refused(electrodes, row, message):
    with pytest.raises(InputError, match=message):
        Survey(electrodes, [row])
