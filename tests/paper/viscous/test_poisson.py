import numpy as np
import pytest

from da_plugins.paper.viscous.poisson import solve_poisson


def error(spacing, parity):
    """Against a Gaussian source and its image, whose potential has a closed form."""
    from scipy.special import exp1

    x = np.arange(-1.5, 1.5, spacing)[:, None]
    y = np.arange(spacing / 2, 2, spacing)
    core, sign = 0.25, -1 if parity == "odd" else 1
    squares = [x**2 + (y - centre) ** 2 for centre in (0.4, -0.4)]
    source = [np.exp(-r2 / core**2) / (np.pi * core**2) for r2 in squares]
    exact = [(np.log(r2) + exp1(r2 / core**2)) / (4 * np.pi) for r2 in squares]
    solved = solve_poisson(source[0] + sign * source[1], spacing, parity)
    return np.abs(solved - exact[0] - sign * exact[1]).max()


@pytest.mark.parametrize("parity", ["odd", "even"])
def test_the_unbounded_solution_converges_at_fourth_order(parity):
    coarse, fine = error(0.05, parity), error(0.025, parity)
    assert fine < 1e-5
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)
