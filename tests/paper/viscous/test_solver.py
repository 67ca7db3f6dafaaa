import attrs
import numpy as np
import pytest

from da_plugins.paper.viscous.field import VorticityField, uniform_patch
from da_plugins.paper.viscous.solver import evolve


def gaussian(field, centre, core, circulation):
    r2 = (field.x[:, None] - centre[0]) ** 2 + (field.y - centre[1]) ** 2
    return circulation / (np.pi * core**2) * np.exp(-r2 / core**2)


def lamb_oseen(spacing, height, core, circulation):
    half = round(5 * core / spacing)
    empty = VorticityField(np.zeros((2 * half + 1, round(height / spacing) + half)), spacing, -half)
    values = sum(gaussian(empty, (0, s * height), core, s * circulation) for s in (1, -1))
    return attrs.evolve(empty, values=values)


def test_a_vortex_far_from_its_image_is_a_lamb_oseen_vortex_that_drifts():
    height, core, circulation, viscosity, time = 6.0, 0.2, 1.0, 0.01, 2.0
    (field,) = evolve(lamb_oseen(0.04, height, core, circulation), viscosity, [time])
    centre = circulation * time / (4 * np.pi * height), height
    exact = gaussian(field, centre, np.sqrt(core**2 + 4 * viscosity * time), circulation)
    assert field.centroid == pytest.approx(centre, rel=1e-3)
    assert field.circulation == pytest.approx(circulation, rel=1e-4)
    assert np.abs(field.values - exact).max() < 2e-3 * exact.max()


def test_pressure_at_the_centre_of_a_lamb_oseen_vortex():
    core, circulation = 0.2, 1.0
    field = lamb_oseen(0.02, 6.01, core, circulation)
    exact = -(circulation**2) * np.log(2) / (2 * np.pi * core) ** 2
    assert field.pressure().min() == pytest.approx(exact, rel=2e-3)


def test_wall_pressure_of_a_shrinking_vortex_tends_to_that_of_a_point_vortex():
    height, circulation = 1.0, 3.0
    x = np.linspace(-6, 6, 49)  # Mostly beyond the window.
    r2 = x**2 + height**2
    exact = circulation**2 / (4 * np.pi**2) * (1 / r2 - 2 * height**2 / r2**2)
    # The image strains a finite core, which adds a pressure in proportion to the core's area.
    small, large = (lamb_oseen(0.01, height, a, circulation).wall_pressure(x) for a in (0.1, 0.2))
    assert (4 * small - large) / 3 == pytest.approx(exact, abs=1e-4)


def test_a_smooth_flow_converges_at_fourth_order_or_better():
    x = np.linspace(-1, 2, 31)
    pressures = [
        next(evolve(lamb_oseen(spacing, 0.5, 0.3, 4.0), 0.005, [0.5])).wall_pressure(x)
        for spacing in (0.08, 0.04, 0.02)
    ]
    coarse, fine = np.abs(np.diff(pressures, axis=0)).max(axis=1)
    assert np.log2(coarse / fine) > 3.7


def test_the_patch_has_its_circulation_centre_and_vorticity():
    patch = uniform_patch(radius=0.5, height=0.6, circulation=6.0, spacing=0.03)
    assert patch.circulation == pytest.approx(6)
    assert patch.centroid == pytest.approx((0, 0.6), abs=1e-4)
    assert patch.values.max() == pytest.approx(6 / (np.pi * 0.25), rel=1e-4)
