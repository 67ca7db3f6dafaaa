import matplotlib.pyplot as plt
import numpy as np
import pytest

from da_core import GaussianNoise, MatrixOperator, Observation, RandomWalk, assimilate
from da_plugins.enkf import ETKF
from da_plugins.lowrank.diagnostics import FIGURES, CrossCovariance, Spectra, SubspaceError


def filtered(sensors, state, recorders):
    rng = np.random.default_rng(0)
    operator = MatrixOperator(rng.normal(size=(sensors, state)))
    noise = GaussianNoise(std=1)
    observations = [Observation(time, np.zeros(sensors), operator, noise) for time in range(6)]
    ensemble = rng.normal(size=(20, state))
    return assimilate(RandomWalk(0.1), ETKF(), ensemble, observations, recorders=recorders)


@pytest.mark.parametrize("sizes", [(4, 6), (1, 2)])
@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_draws_with_labelled_axes(name, sizes):
    recorders = [Spectra(every=2), SubspaceError(every=3), CrossCovariance(times=[4])]
    figure = FIGURES[name](filtered(*sizes, recorders))
    assert any(ax.get_xlabel() for ax in figure.axes)
    assert figure.axes[0].get_ylabel()
    assert figure.axes[0].has_data()
    plt.close(figure)


def test_nothing_is_drawn_of_a_run_with_no_diagnostics():
    result = filtered(2, 3, []).assign(rank_x=("time", [1] * 6))  # The core draws that.
    assert [draw(result) for draw in FIGURES.values()] == [None] * len(FIGURES)
