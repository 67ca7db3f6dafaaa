import pickle

import numpy as np
import pytest
import skfem

from da_core import InputError
from da_plugins.elliptic import Impedance, Protocol, disc
from tests.elliptic.derivatives import assert_close, check_derivatives

PAIRS = np.eye(8) - np.roll(np.eye(8), 1, axis=0)


def uniform(operator):
    return operator.observe(np.zeros((1, operator.state_size)), 0)[0]


def series(contact, coverage=0.5, conductivity=2.0):
    """A unit disc's transfers when the contact is so poor that each electrode's current is even."""
    n = np.arange(1, 20001)
    angles = np.subtract.outer(np.arange(8), np.arange(8)) * np.pi / 4
    terms = np.sinc(n * coverage / 8) ** 2 / (np.pi * conductivity * n)
    green = np.cos(angles[..., None] * n) @ terms
    return PAIRS.T @ green @ PAIRS, PAIRS.T @ PAIRS * contact / (coverage * np.pi / 4)


def test_a_homogeneous_disc_converges_to_its_fourier_series_at_second_order():
    bulk, contacts = series(1e4)
    errors = []
    for spacing in (0.1, 0.05, 0.025):
        mesh = disc(1.0, spacing, electrodes=8)
        found = uniform(Impedance(mesh, Protocol(PAIRS, PAIRS), 2.0, 1e4)).reshape(8, 8)
        edge = np.diff(mesh.p[:, mesh.facets[:, mesh.boundaries["electrode1"]]], axis=1)
        chord_share = np.linalg.norm(edge, axis=0).sum() / (np.pi / 8)
        errors.append(np.abs(found - contacts / chord_share - bulk).max() / np.abs(bulk).max())
    assert errors[-1] < 0.003
    # The current jumps at each electrode's ends, which makes the error h² log h.
    errors = errors / np.log([0.1, 0.05, 0.025])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.15)


def test_a_block_between_two_plates_obeys_ohms_law():
    faces = {"electrode1": lambda x: x[0] == 0, "Electrode 2": lambda x: x[0] == 1}
    mesh = skfem.MeshTet().refined(1).scaled([1, 2, 3]).with_boundaries(faces)
    operator = Impedance(mesh, Protocol([[1], [-1]]), 4.0, contact_impedance=[0.1, 0.2])
    assert uniform(operator) == pytest.approx([(1 / 4 + 0.1 + 0.2) / 6])


def test_injection_and_channel_can_change_places():
    operator = Impedance(disc(1.0, 0.2, electrodes=8), Protocol(PAIRS, PAIRS), 1.0, 0.01)
    state = np.random.default_rng(0).standard_normal(operator.state_size)
    table = operator.observe([state], 0).reshape(8, 8)
    assert table == pytest.approx(table.T, rel=1e-9)
    # The operator relies on this symmetry, so it is also checked on the matrix itself.
    system, base, expand, loads = operator._parts
    direct = loads @ system.factorize(base * np.exp(expand @ state)).solve(loads.toarray().T)
    assert PAIRS.T @ direct @ PAIRS == pytest.approx(table)
    assert direct == pytest.approx(direct.T, rel=1e-9)


def test_derivatives():
    operator = Impedance(disc(1.0, 0.3, electrodes=8), Protocol(PAIRS), 1.0, 0.01, difference=True)
    check_derivatives(pickle.loads(pickle.dumps(operator)))
    assert not uniform(operator).any()


def test_calibration_on_the_empty_tank_predicts_an_imperfect_instruments_change():
    rng, mesh, protocol = np.random.default_rng(0), disc(1.0, 0.1, electrodes=32), Protocol()
    state = np.array([0 * mesh.p[0], -3.0 * (np.hypot(mesh.p[0] - 0.4, mesh.p[1]) < 0.3)])
    voltages = Impedance(mesh, Protocol(channels=np.eye(32)), 0.3).observe(state, 0)
    gains = rng.normal(1, 0.01, 32) * rng.normal(1, 0.02, (76, 1))
    empty, full = (voltages.reshape(2, 76, 32) * gains @ protocol.channels).reshape(2, -1)
    reference = np.where(np.arange(2356) % 7, empty, np.nan)
    fitted = Impedance(mesh, Protocol(reference=reference), 50.0, difference=True)
    assert fitted.metadata()["water_conductivity"] == pytest.approx(0.3, rel=0.01)
    assert_close(fitted.observe(state, 0)[1], full - empty, 0.005)
    plain = Impedance(mesh, protocol, 0.3, difference=True).observe(state, 0)[1]
    assert np.abs(plain - (full - empty)).max() > 0.03 * np.abs(full - empty).max()


def test_the_levels_keep_the_challenges_numbers_of_readings():
    counts = [Protocol().kept(level).sum() for level in range(1, 8)]
    assert counts == [2356, 1624, 1404, 1200, 1012, 630, 513]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Protocol(np.eye(8)), "injection 1 do not add up"),
        (lambda: Protocol(np.tile(PAIRS, 1000)), "too much memory"),
        (lambda: Protocol(PAIRS, np.eye(7)), r"shape \(8, count\)"),
        (lambda: Impedance(disc(electrodes=8), Protocol()), "32 electrodes, but the mesh has 8"),
        (lambda: Impedance(disc(electrodes=8), Protocol(PAIRS), 1, 0), "above 0"),
        (lambda: Impedance(disc(electrodes=8), Protocol(PAIRS, None, np.ones(56))), "of water"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
