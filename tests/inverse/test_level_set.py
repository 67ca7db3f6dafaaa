import numpy as np

from da_core import GaussianNoise, MatrixOperator, Observation, StaticModel, assimilate
from da_plugins.inverse import FieldPrior, LevelSet


def test_it_finds_slabs_under_a_blur_and_is_unsure_only_of_their_ends():
    x, rng = np.linspace(0, 1, 120), np.random.default_rng(0)
    truth = 2.0 * (np.abs(x - 0.25) < 0.1) - 2.0 * (np.abs(x - 0.7) < 0.15)
    blur = np.exp(-(((np.linspace(0, 1, 15)[:, None] - x) / 0.1) ** 2)) / 20
    values = blur @ truth + rng.normal(0, 0.03, 15)
    observation = Observation(0, values, MatrixOperator(blur), GaussianNoise(std=0.03))
    prior = FieldPrior(x, mean=0.0, std=1.0, length=0.2)
    scheme = LevelSet(prior, contrast=2.0, offset_std=0.01)
    result = assimilate(StaticModel(), scheme, prior, [observation], members=4)
    mean, spread = result["mean"][0].values, result["spread"][0].values
    assert np.mean(np.abs(mean - truth) < 1) > 0.95
    from_end = np.abs(x[:, None] - [0.15, 0.35, 0.55, 0.85]).min(axis=1)
    assert spread[from_end < 0.01].mean() > 3 * spread[(from_end > 0.06) & (truth == 0)].mean()
    assert np.mean(np.abs(mean - truth) < 3 * spread) > 0.9
