import numpy as np
import pytest

from da_plugins.paper.multipole import multipole_example


@pytest.fixture(scope="module")
def example():
    return multipole_example()


def test_the_jacobian_has_its_closed_form(example):
    assert example.jacobian.shape == (50, 16)
    assert example.jacobian == pytest.approx(-1 / (example.targets[:, None] - example.sources))


def test_three_modes_hold_the_energy_that_the_paper_states(example):
    assert example.energies[:3].sum() / np.sum(abs(example.jacobian) ** 2) > 0.99999999


def test_the_first_state_mode_is_a_translation(example):
    assert abs(example.state_modes[:, 0]) == pytest.approx(1 / np.sqrt(16), rel=0.05)


def test_the_modes_diagonalize_the_jacobian(example):
    core = example.sensor_modes.conj().T @ example.jacobian @ example.state_modes.conj()
    assert abs(core) == pytest.approx(np.diag(np.sqrt(example.energies)), abs=1e-12)
