"""With no assimilation, the model against the closed forms of unsteady aerofoil theory."""

import numpy as np
import pytest
from scipy.special import hankel2

from da_plugins.vortex import Wing, WingModel, WingPrior, oscillation
from da_plugins.vortex.wing import kernels, layout, merging
from da_plugins.vortex.wing.sensors import Loads

RNG = np.random.default_rng(0)


def history(wing, times, steady=True):
    """The state at each time."""
    model, states = WingModel(wing), [WingPrior(wing, steady).sample(1, RNG)]
    for start, stop in zip([0.0, *times], times, strict=False):
        states.append(model.forecast(states[-1], start, stop, RNG))
    return states[1:]


def loads(wing, times, steady=True):
    """The normal force and the moment at each time."""
    operator, states = Loads(wing, np.array([0.5])), history(wing, times, steady)
    return np.array([operator.observe(x, t)[0, :2] for x, t in zip(states, times, strict=True)]).T


def attached(refinement, **motion):
    sizes = {"step": 0.1 / refinement, "vortices": 16 * refinement, "nodes": 8 + 4 * refinement}
    return Wing(critical_suction=10.0, wake_length=20.0 * refinement, **sizes, **motion)


def theodorsen(k):
    return hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k))


def test_a_sudden_start_converges_to_wagners_function():
    wagner = {0.5: 0.6006, 1.0: 0.6693, 2.0: 0.7580, 5.0: 0.8750, 10.0: 0.9366}  # By chords.
    exact = 2 * np.pi * np.radians(1.0) * np.array(list(wagner.values()))
    coarse, fine = (
        np.abs(loads(attached(n, incidence=1.0), list(wagner), False)[0] / exact - 1).max()
        for n in (1, 4)
    )
    assert coarse < 0.015
    assert fine < coarse / 2


@pytest.mark.parametrize("k", [0.1, 0.5, 1.0])
@pytest.mark.parametrize("kind", ["pitch", "plunge"])
def test_an_oscillation_converges_to_theodorsens_solution(kind, k):
    period = np.pi / k
    times = period * np.arange(1, 24 * (2 if k < 0.5 else 4) + 1) / 24
    wave = oscillation(0.01 if kind == "plunge" else 1.0, period, times[-1])
    if kind == "pitch":
        motion = {"incidence": wave}
        lift = np.pi * (1j * k - k**2 / 2) + 2 * np.pi * theodorsen(k) * (1 + 1j * k)
        exact = np.radians(1.0) * np.array([lift, -np.pi / 2 * (1j * k - 3 / 8 * k**2)])
    else:
        motion = {"incidence": 0.0, "plunge": wave}
        exact = 0.02 * np.pi * np.array([k**2 - 2j * k * theodorsen(k), -(k**2) / 4])

    def errors(refinement):
        series = loads(attached(refinement, rate_span=period / 1000, **motion), times)[:, -24:]
        found = 2j * np.mean(series * np.exp(-2j * k * times[-24:]), axis=1)
        return np.abs(found - exact) / abs(exact[0])

    coarse, fine = errors(1), errors(4)
    assert fine.max() < 0.01  # Both the force's and the moment's, as a share of the force.
    assert np.hypot(*fine) < np.hypot(*coarse) / 2


STALLING = Wing(incidence=oscillation(20.0, 8.0, 30.0, 20.0), vortices=8, blob_radius=0.2)


def test_kelvins_theorem_holds_through_shedding_merging_and_retiring():
    wing, times = STALLING, 0.125 * np.arange(1, 200)
    for time, state in zip(times, history(wing, times, steady=False), strict=True):
        columns = state.T.copy()
        rows, pose = kernels.unpacked(columns, 8, 1), wing._body.motion.poses(np.array([time]))[0]
        sheet, _ = kernels.shed(
            columns, rows, wing._body.constants.cores, wing._body.constants, pose
        )
        assert abs(sheet[2].sum() + rows[2].sum() + state[0, layout.FAR_WAKE]) < 1e-13
    assert np.abs(rows[2, 9:]).sum() > 0.3  # The leading edge has shed.
    assert abs(state[0, layout.FAR_WAKE]) > 0.1


def test_the_leading_edge_sheds_only_near_its_critical_suction():
    def shed(incidence):
        (state,) = history(Wing(incidence=incidence, critical_suction=0.3), [2.0])
        return state[0, layout.VORTICES + 2 :: 3][6:].sum()

    assert abs(shed(5.0)) < 1e-4
    assert shed(30.0) > 0.5


def test_the_pressure_gives_the_force_that_the_impulse_does_in_stall():
    sizes = {"vortices": 160, "wake_length": 4.0, "step": 0.025, "nodes": 32}
    wing = Wing(incidence=30.0, critical_suction=0.2, blob_radius=0.1, **sizes)
    times = 0.025 * np.arange(20, 81)
    states, pose, impulses = history(wing, times, steady=False), [np.radians(30), 0, 0], []
    for state in (states[0], states[-1]):
        rows = kernels.unpacked(state.T.copy(), 160, 1)
        constants = wing._body.constants
        sheet, _ = kernels.shed(state.T.copy(), rows, constants.cores, constants, np.array(pose))
        x, y, circulation = np.concatenate([rows, sheet], axis=1)[..., 0]
        impulses.append(circulation @ (y * np.sin(pose[0]) - x * np.cos(pose[0])))
    force = np.trapezoid(loads(wing, times, steady=False)[0], times)
    assert force == pytest.approx(2 * (impulses[1] - impulses[0]), rel=0.03)


@pytest.mark.parametrize("place", [0, 2, 3])
def test_a_merge_keeps_circulation_and_impulse_whatever_the_signs(place):
    rows = np.random.default_rng(place).normal(size=(3, 10, 50))
    before = rows.copy()
    merging.merge(rows, place)
    assert not rows[2, [place, place + 5]].any()
    np.testing.assert_allclose(rows[2].sum(axis=0), before[2].sum(axis=0), atol=1e-13)
    impulses = [(each[:2] * each[2]).sum(axis=1) for each in (rows, before)]
    np.testing.assert_allclose(*impulses, atol=1e-12)


def test_seconds_and_metres_give_what_chords_do():
    chord, speed, times = 0.55, 40.0, np.linspace(0.3, 6.0, 20)

    def wing(length, unit):
        pitch, plunge = (oscillation(size, 5 * unit, 9 * unit) for size in (25.0, 0.1 * length))
        return Wing(incidence=pitch, plunge=plunge, chord=length, speed=length / unit)

    in_lab = loads(wing(chord, chord / speed), times * chord / speed)
    np.testing.assert_allclose(in_lab, loads(wing(1.0, 1.0), times), atol=1e-8)
