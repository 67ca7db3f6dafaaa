import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import savemat

from da_core import InputError
from da_plugins.elliptic import TankReader

CURRENTS = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
CHANNELS = CURRENTS[:, :3]
EMPTY = np.arange(1.0, 13)


def read(folder, settings=None, **changes):
    savemat(folder / "ref.mat", {"Injref": CURRENTS, "Mpat": CHANNELS, "Uelref": EMPTY[:, None]})
    content = {"Inj": CURRENTS, "Mpat": CHANNELS, "Uel": 3 * EMPTY[:, None]} | changes
    savemat(folder / "data.mat", {k: v for k, v in content.items() if v is not None})
    return TankReader(folder / "ref.mat", **settings or {}).read(folder / "data.mat")


@pytest.mark.parametrize("layout", [EMPTY, EMPTY.reshape(4, 3), EMPTY.reshape(4, 3).T])
def test_it_gives_the_change_its_noise_and_the_files_protocol(tmp_path, layout):
    recording = read(tmp_path, {"noise_std": 4, "relative_noise": 1}, Uel=3 * layout)
    (row,) = recording.rows
    assert row.values == pytest.approx(2 * EMPTY)
    assert row.noise_std[2] == pytest.approx(5)
    assert (recording.tables["protocol"].injections == CURRENTS).all()
    assert (recording.tables["protocol"].reference == EMPTY).all()


def test_nan_in_a_voltage_or_in_an_injection_is_missing(tmp_path):
    currents = np.where(np.arange(4) == 0, np.nan, CURRENTS)
    (row,) = read(tmp_path, Inj=currents, Uel=np.where(EMPTY == 8, np.nan, EMPTY)).rows
    assert np.flatnonzero(np.isnan(row.values)).tolist() == [0, 1, 2, 7]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Uel": None}, 'no variable "Uel"'),
        ({"Uel": EMPTY[:9]}, "make 12 readings"),
        ({"Uel": EMPTY * np.nan}, "no reading in common"),
        ({"Uel": EMPTY * np.inf}, "entry 1 of Uel is inf"),
        ({"Uel": EMPTY * 1j}, "real numbers"),
        ({"Inj": CURRENTS * [1, 2, 1, 1]}, "injection 2 of .* is not that of"),
        ({"Mpat": CURRENTS, "Uel": np.ones(16)}, "4 channels on 4 electrodes, but"),
    ],
)
def test_a_bad_file_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **changes)


def test_a_file_without_its_reference_says_what_to_add(tmp_path):
    read(tmp_path)
    with pytest.raises(InputError, match=r"--set observations\.reference="):
        TankReader().read(tmp_path / "data.mat")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tank")


@given(name=st.sampled_from(["Inj", "Mpat", "Uel"]), data=st.data())
def test_any_arrays_give_a_recording_or_an_input_error(folder, name, data):
    content = {"Inj": CURRENTS, "Mpat": CHANNELS, "Uel": EMPTY}
    shapes = st.just(content[name].shape) | arrays.array_shapes(min_dims=0, min_side=0, max_side=4)
    content[name] = data.draw(arrays.arrays(st.sampled_from(["f8", "i1", "U2"]), shapes))
    np.savez(folder / "a.npz", **content)
    with contextlib.suppress(InputError):
        (row,) = TankReader(folder / "a.npz").read(folder / "a.npz").rows
        assert np.nanmax(np.abs(row.values)) == 0


@given(place=st.integers(0, 600), added=st.binary(max_size=8), lost=st.sampled_from([1, 8, 999]))
def test_any_bytes_give_a_recording_or_an_input_error(folder, place, added, lost):
    read(folder)
    content = (folder / "data.mat").read_bytes()
    (folder / "data.mat").write_bytes(content[:place] + added + content[place + lost :])
    with contextlib.suppress(InputError):
        (row,) = TankReader(folder / "ref.mat").read(folder / "data.mat").rows
        assert not np.isinf(row.values).any()
