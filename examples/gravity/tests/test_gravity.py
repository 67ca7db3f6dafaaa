import numpy as np
import pytest
from ellida_gravity import Gravimeters, RisingMass

from da_core import run
from da_core.testing import check_model, check_operator

ENSEMBLE = np.random.default_rng(0).normal([0, 200, 400], [50, 25, 60], size=(6, 3))


def test_the_components_conform():
    check_model(RisingMass(), ENSEMBLE)
    check_operator(Gravimeters([-100, 0, 250]), ENSEMBLE)


def test_the_earth_pulls_with_one_g():
    earth = np.array([[0, 6.371e6, 5.972e18]])
    assert Gravimeters([0]).observe(earth, 0.0).item() == pytest.approx(9.82e8, rel=1e-3)


def test_the_filter_finds_the_mass():
    result = run("gravity.plume")
    assert result["rmse"] < 5  # The prior's spread is 25 to 60.
