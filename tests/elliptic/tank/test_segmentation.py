import numpy as np
import pytest
import xarray as xr

from da_core import InputError
from da_plugins.elliptic import Inclusions, Segmentation, disc
from da_plugins.elliptic.meshes.nodes import geometry
from da_plugins.elliptic.tank.shapes import inside, random_outlines

MESH = disc(2.0, 0.06)
X, Y = MESH.p


def summary(state, **settings):
    result = xr.Dataset({**geometry(MESH), "ensemble": (("member", "state"), [state, state])})
    return Segmentation(**settings).summarize(result)


def test_row_0_is_the_top_and_specks_and_a_shift_of_the_water_are_ignored():
    state = 0.3 + 4 * (np.hypot(X, Y - 1) < 0.5) - 4.0 * (np.hypot(X + 1, Y) < 0.5)
    image = summary(state - 4 * (np.hypot(X - 1, Y + 1) < 0.07))["segmentation"][1]
    for kind, centre in ((1, (127.5, 63.5)), (2, (63.5, 127.5))):
        assert np.argwhere(image == kind).mean(axis=0) == pytest.approx(centre, abs=1)
        assert (image == kind).sum() == pytest.approx(np.pi * 32**2, rel=0.08)


def test_an_empty_tank_is_all_water_and_is_scored_against_a_file(tmp_path):
    np.save(tmp_path / "truth.npy", np.zeros((256, 256)))
    outputs = summary(0.03 * X, truth=tmp_path / "truth.npy")
    assert not outputs["segmentation"][1].any()
    assert outputs["score"] == pytest.approx(1)


def test_a_bad_truth_is_refused_before_the_run(tmp_path):
    np.save(tmp_path / "truth.npy", np.zeros((64, 64)))
    with pytest.raises(InputError, match=r"truth\.npy must have the shape"):
        Segmentation(truth=tmp_path / "truth.npy")


def test_random_objects_lie_apart_and_have_their_outlines_area():
    points = np.random.default_rng(0).uniform(-1, 1, (40000, 2)) @ [1, 1j]
    outlines = random_outlines(4, np.random.default_rng(1))
    masks = np.array([inside(outline, points) for outline in outlines])
    areas = [abs((z.conj() * np.roll(z, -1)).imag.sum()) / 2 for z in outlines]
    assert 4 * masks.mean(axis=1) == pytest.approx(areas, rel=0.1)
    assert masks.sum(axis=0).max() == 1


def test_inclusions_have_three_levels_and_keep_off_the_wall():
    states = Inclusions(MESH, count=3, contrast=2).sample(5, np.random.default_rng(0))
    assert np.unique(states).tolist() == [-2, 0, 2]
    assert not states[:, MESH.boundary_nodes()].any()
