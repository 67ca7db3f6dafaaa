import numpy as np
import pytest

from da_core import (
    EllidaWarning,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    RandomWalk,
    assimilate,
)
from da_plugins.enkf import ETKF
from da_plugins.lowrank import LREnKF
from da_plugins.lowrank.diagnostics import (
    Spectra,
    cumulative_energy,
    gramian_spectra,
    spectral_gaps,
)

RNG = np.random.default_rng(0)
MATRIX, ENSEMBLE = RNG.normal(size=(4, 6)), RNG.normal(size=(20, 6)) * [1, 2, 3, 0.1, 0.2, 0.3]
NOISE = GaussianNoise(std=[0.5, 1.0, 2.0, 4.0])


def observation(time=1.0, values=(0, 0, 0, 0)):
    return Observation(time, values, MatrixOperator(MATRIX), NOISE)


def filtered(scheme, recorder, observations=None):
    observations = observations or [observation(0.1 * step) for step in range(1, 7)]
    return assimilate(RandomWalk(0.1), scheme, ENSEMBLE, observations, recorders=[recorder])


def test_a_linear_operator_gives_the_singular_pairs_of_its_whitened_matrix():
    left, singular, right = np.linalg.svd(MATRIX * ENSEMBLE.std(0, ddof=1) / NOISE.std[:, None])
    state, sensor = gramian_spectra(ENSEMBLE.tolist(), observation())
    assert sensor.values == pytest.approx(singular**2)
    assert state.values == pytest.approx([*singular**2, 0, 0])
    assert abs(sensor.modes @ left) == pytest.approx(np.eye(4))
    assert abs(state.modes[:4] @ right[:4].T) == pytest.approx(np.eye(4))


def test_energy_and_gaps():
    assert cumulative_energy([[6, 3, 1]])[0] == pytest.approx([0.6, 0.9, 1])
    assert cumulative_energy([3, 1, np.nan])[:2] == pytest.approx([0.75, 1])
    assert spectral_gaps([6, 3, 1]).tolist() == [3, 2]


@pytest.mark.parametrize("whitening", ["diagonal", "ensemble"])
def test_recorded_ranks_are_those_that_the_lrenkf_keeps(whitening):
    result = filtered(LREnKF(0.9, whitening=whitening), Spectra([0.9], whitening=whitening))
    assert (result.state_rank.sel(energy=0.9) == result.rank_x).all()
    assert (result.sensor_rank.sel(energy=0.9) == result.rank_y).all()
    assert result.median_state_rank_90 == result.rank_x.median()


def test_recording_leaves_the_run_as_it_is_and_keeps_to_its_schedule():
    third, chosen = filtered(ETKF(), Spectra(every=3)), filtered(ETKF(), Spectra(times=[0.3]))
    assert third.ensemble.equals(chosen.ensemble)
    assert np.flatnonzero(third.state_spectrum[:, 0].notnull()).tolist() == [2, 5]
    assert np.flatnonzero(chosen.state_spectrum[:, 0].notnull()).tolist() == [2]


def test_a_missing_reading_is_a_removed_sensor():
    gaps = [observation(0.0, [0, np.nan, 0, 0]), observation(1.0, [np.nan] * 4)]
    result = filtered(ETKF(), Spectra(), gaps)
    _, sensor = gramian_spectra(ENSEMBLE, observation().select(np.array([0, 2, 3])))
    assert result.sensor_modes.values[0][:, [0, 2, 3]] == pytest.approx(sensor.modes)
    assert result.sensor_modes[0, :, 1].isnull().all()
    assert result.sensor_spectrum[1].isnull().all()


@pytest.mark.parametrize(
    ("recorder", "words"), [(Spectra(times=[0.35]), "time 0.35"), (Spectra(every=7), "6 cycles")]
)
def test_a_schedule_that_misses_is_a_warning(recorder, words):
    with pytest.warns(EllidaWarning, match=words):
        filtered(ETKF(), recorder)


@pytest.mark.parametrize(
    "arguments", [{"energies": [99]}, {"every": 0}, {"every": 2, "times": [1]}, {"whitening": "x"}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        Spectra(**arguments)
