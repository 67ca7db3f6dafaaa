import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from da_core import GaussianNoise, Quantiles, assimilate, simulate
from da_plugins.enkf import ETKF
from da_plugins.vortex import Pressure, VortexModel, WallPressure, ellida_figures, figures
from tests.vortex import plain

pytestmark = pytest.mark.filterwarnings("ignore:Animation was deleted")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def twin(boundary="wall", vortices=3, cycles=6):
    flow, ensemble, sensors = plain.scene(boundary, vortices=vortices)
    model, times = VortexModel(flow, 0.05), 0.05 * np.arange(1, cycles + 1)
    readings = simulate(model, Pressure(flow, sensors), GaussianNoise(std=0.1), ensemble[0], times)
    recorders = [Quantiles(every=2), *([WallPressure(flow, every=2)] if boundary == "wall" else [])]
    return assimilate(
        model, ETKF(), ensemble[1:], readings[0], truth=readings[1], recorders=recorders
    )


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
def test_tracks_show_the_estimate_the_truth_and_a_band(boundary):
    result = twin(boundary)
    ax = figures.tracks(result)
    np.testing.assert_allclose(line(ax, "estimated"), result["mean"][:, :2])
    np.testing.assert_allclose(line(ax, "true"), result["truth"][:, :2])
    assert "5–95% of the members" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_many_elements_are_shown_by_their_centroid():
    result, ax = twin(vortices=14), plt.subplots()[1]
    assert figures.tracks(result, ax) is ax
    last = result["mean"][-1].values.reshape(-1, 3)
    expected = np.average(last[:, :2], axis=0, weights=abs(last[:, 2]))
    np.testing.assert_allclose(line(ax, "estimated centroid")[-1], expected)
    assert figures.strengths(result) is None


def test_histories_show_what_was_recorded():
    result = twin()
    np.testing.assert_allclose(line(figures.strengths(result), "true")[:, 1], result["truth"][:, 2])
    (mesh,) = figures.wall_pressure(result).collections
    np.testing.assert_allclose(mesh.get_array(), result["wall_pressure"][1::2])


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
def test_the_animation_ends_on_the_last_estimate(boundary):
    result = twin(boundary).drop_vars("truth")
    page = figures.flow_animation(result, frames=2).to_jshtml()
    assert page.count("data:image/png") == 2
    last = result["mean"][-1].values.reshape(-1, 3)
    np.testing.assert_allclose(line(plt.gcf().axes[0], "estimated"), last[:, :2])


@pytest.mark.parametrize("name", ellida_figures())
def test_a_figure_takes_two_cycles_and_declines_other_results(name):
    draw = ellida_figures()[name]
    needs_more = name in ("rivals", "wing", "wing-flow")  # A mixture, or a wing.
    assert (draw(twin(cycles=2)) is None) == needs_more
    assert draw(xr.Dataset({"mean": (("time", "state"), np.ones((2, 3)))})) is None
