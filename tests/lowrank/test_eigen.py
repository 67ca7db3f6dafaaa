import numpy as np
import pytest

from da_core import EllidaWarning
from da_plugins.lowrank.eigen import leading_pairs, randomized_pairs
from da_plugins.lowrank.ranks import AboveNoise, Energy, Fixed, energy_rank

SIZE = 90
SPECTRA = {
    "steep": 0.5 ** np.arange(SIZE),
    "gentle": 0.95 ** np.arange(SIZE),
    "in equal pairs": 0.3 ** (np.arange(SIZE) // 2),
    "rank four": np.r_[4.0, 3, 2, 1, np.zeros(SIZE - 4)],
}


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
@pytest.mark.parametrize("rule", [Fixed(4), Energy(0.99), AboveNoise(0.02)], ids=repr)
@pytest.mark.parametrize("formed", [True, False])
def test_the_leading_space_is_that_of_the_known_spectrum(spectrum, rule, formed):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((SIZE, SIZE)))[0]
    matrix = basis * spectrum @ basis.T
    if formed:
        values, rows = leading_pairs(matrix, rule)
    else:
        values, rows = randomized_pairs(lambda block: block @ matrix, SIZE, rule, rng)
    rank = rule.rank(spectrum, spectrum.sum())
    np.testing.assert_allclose(values, spectrum[:rank], atol=1e-10)
    np.testing.assert_allclose(rows.T @ rows, basis[:, :rank] @ basis[:, :rank].T, atol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 3, 15, 20, 37, 150])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("decay", [0.1, 0.8, 1.0])
def test_the_pairs_are_lapacks_at_any_size_and_scale(size, scale, decay):
    rng = np.random.default_rng(size)
    root = rng.standard_normal((size, size)) * decay ** np.arange(size)
    matrix, rank = root @ root.T, (size + 3) // 4
    values, rows = leading_pairs(scale * matrix, Fixed(rank))
    known = np.linalg.eigvalsh(matrix)[::-1][:rank]
    np.testing.assert_allclose(values / scale, known, atol=1e-13 * known[0])
    np.testing.assert_allclose(rows @ rows.T, np.eye(rank), atol=1e-12)
    np.testing.assert_allclose(rows @ matrix, known[:, None] * rows, atol=1e-9 * known[0])


def test_a_flat_spectrum_is_cut_with_a_warning(monkeypatch):
    monkeypatch.setattr("da_plugins.lowrank.eigen._MOST_VECTORS", 64)
    with pytest.warns(EllidaWarning, match="only 32 directions"):
        values, _ = randomized_pairs(np.copy, 500, Energy(0.99), np.random.default_rng(0))
    np.testing.assert_allclose(values, np.ones(32))


def test_energy_rank_counts_from_the_largest():
    assert [energy_rank([1, 7, 0, 2], share) for share in (0.7, 0.71, 0.9, 1)] == [1, 2, 2, 3]
