import numpy as np
import pytest
from scipy.signal import fftconvolve

from da_core import InputError, read_arrays
from da_plugins.elliptic import challenge_score

ROWS, COLUMNS = np.indices((256, 256))


def image(shift):
    return (np.hypot(ROWS - 80, COLUMNS - 90 - shift) < 30) + 2 * (abs(ROWS - 190 + shift) < 12)


def plain_ssim(a, b):
    offsets = np.arange(-160, 161)
    window = np.exp(-np.add.outer(offsets**2, offsets**2) / (2 * 80**2))

    def mean(x):
        return fftconvolve(x, window, "same") / fftconvolve(np.ones_like(x), window, "same")

    ma, mb = mean(a), mean(b)
    top = (2 * ma * mb + 1e-4) * (2 * (mean(a * b) - ma * mb) + 9e-4)
    bottom = (ma**2 + mb**2 + 1e-4) * (mean(a * a) - ma**2 + mean(b * b) - mb**2 + 9e-4)
    return (top / bottom).mean()


def test_it_is_the_mean_ssim_of_the_two_masks():
    truth, found = image(0), image(9)
    expected = np.mean([plain_ssim(1.0 * (truth == k), 1.0 * (found == k)) for k in (1, 2)])
    assert challenge_score(truth, found) == pytest.approx(expected, rel=1e-9)
    assert challenge_score(truth, truth) == pytest.approx(1)


def test_all_water_scores_a_quarter_on_the_training_targets(data):
    truths = [read_arrays(data("ktc2023") / f"true{i}.mat")["truth"] for i in (1, 2, 3, 4)]
    scores = [challenge_score(truth, 0 * ROWS) for truth in truths]
    assert np.mean(scores) == pytest.approx(0.26, abs=0.005)


def test_what_is_not_a_segmentation_is_refused():
    with pytest.raises(InputError, match="segmentation holds 3"):
        challenge_score(image(0), 0 * ROWS + 3)
    with pytest.raises(InputError, match="shape"):
        challenge_score(image(0)[:64], image(0))
