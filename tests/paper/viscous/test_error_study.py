import math
from types import SimpleNamespace

import numpy as np
import pytest

from da_plugins.paper.viscous import error_study
from da_plugins.paper.viscous.cache import patch_history
from da_plugins.vortex import Flow, PatchPrior, Pressure


def test_the_readings_start_as_those_of_the_blobs_at_the_studys_height():
    first = next(iter(error_study.CleanReadings(0.1, 5e-3)))
    flow = Flow(49, boundary="wall", blob_radius=0.05)
    blobs = PatchPrior(flow, (0, 0.75), shift=0, circulation_std=0).sample(
        1, np.random.default_rng(0)
    )
    wall = Pressure(flow, [[x, 0] for x in error_study.SENSORS])
    exact = wall.observe(blobs, 0)[0]
    assert len(first.values) == 26
    assert first.values == pytest.approx(exact, abs=0.05 * abs(exact).max())


def test_noise_before_the_median_adds_the_error_of_a_normal_median():
    """Blobs with no circulation predict no pressure, so their clean error is the truth's RMS."""
    true = patch_history(0.2, height=0.75).pressure[160::2, ::10]
    blobs = np.tile([0.0, 1.0, 0.0], (31, 49))
    cycles = [SimpleNamespace(time=k / 10, ensemble=blobs) for k in range(79, 121)]
    early, *scored = map(error_study.MedianErrors(0.2).record, cycles)
    clean, noisy = (np.array([x[name] for x in scored]) for name in ("clean_error", "noisy_error"))
    assert not early
    assert clean == pytest.approx(np.sqrt((true**2).mean(axis=1)))
    assert (noisy**2 - clean**2).mean() == pytest.approx(math.pi / 2 * 0.1**2 / 31, rel=0.4)
