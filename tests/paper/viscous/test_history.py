import numpy as np
import pytest

from da_plugins.paper.viscous.history import solve_patch


@pytest.fixture(scope="module")
def shipped():
    return solve_patch()


@pytest.mark.parametrize(
    ("time", "circulation", "centroid", "lowest"),
    [(0, 6, 0, -1.95), (6, 5.86, 4.27, -1.30), (12, 5.53, 8.00, -0.94)],
)
def test_the_values_of_two_independent_codes(shipped, time, circulation, centroid, lowest):
    (row,) = np.flatnonzero(shipped.time == time)
    ours = shipped.circulation[row], shipped.centroid[row, 0], shipped.pressure[row].min()
    assert ours == pytest.approx((circulation, centroid, lowest), rel=0.02, abs=1e-9)


def test_the_patch_converges_although_its_edge_is_sharp(shipped):
    pressures = [solve_patch(0.1).pressure, solve_patch(0.05).pressure, shipped.pressure]
    coarse, fine = np.sqrt(np.mean(np.diff(pressures, axis=0) ** 2, axis=(1, 2)))
    assert coarse / fine > 4
    assert fine < 0.003


def test_wall_pressure_matches_an_independent_solver(shipped, data):
    path = data("viscous_patch") / "clean_pressure.csv"
    reference = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    difference = shipped.pressure[::2, ::10] - reference
    assert np.abs(difference).max() < 0.01 * np.abs(reference).max()
