import numpy as np
import pytest

from da_core import run
from da_plugins.paper.plan import FREE, VORTICES, Size

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


def free_run(settings):
    size = Size()
    study = size.error_study(VORTICES, FREE) | {"members": 2, "twin.interval": 4.0}
    return run(size.experiment(VORTICES, study | settings))


def test_the_truth_ends_where_the_authors_does():
    # x and y of the first vortex and y of the last, as their benchmark notebook prints them.
    theirs = [12.591482987090947, 1.1421716017979275, 1.5054079889283538]
    assert free_run({})["truth"].values[-1, [0, 1, 13]] == pytest.approx(theirs, abs=1e-9)


def test_vortices_that_change_places_count_as_an_error():
    nominal = np.array([[-2.0, 0.3], [-1.9, 1.9], [-1.8, 1.1], [-1.3, 1.4], [-1.4, 0.8]])
    truth = np.column_stack([nominal, np.full(5, 0.4)])
    swapped = truth[[1, 0, 2, 3, 4]].ravel()
    prior = {"use": "core.gaussian-prior", "mean": swapped.tolist(), "std": 1e-12}
    result = free_run({"twin.truth": truth.ravel().tolist(), "prior": prior, "model.noise_std": 0})
    first, second = np.split(result["truth"].values[1:, :6], 2, axis=1)  # At t = 8 and 12.
    expected = np.mean(np.sqrt(2 / 15) * np.linalg.norm(first - second, axis=1))
    assert float(result["rmse"]) < 1e-6
    assert float(result[VORTICES.metric]) == pytest.approx(expected)
    assert expected > 0.1
