import numpy as np
import pytest
from scipy.io import savemat

from da_core import InputError
from da_plugins.elliptic import Channels, FramesReader, body
from da_plugins.elliptic.frames.channels import adjacent

NAMES = Channels(adjacent(104)).names
VOLTS = np.random.default_rng(0).uniform(1, 2, (30, 104))


def table(path, volts=VOLTS, names=NAMES, timed=True):
    rows = np.column_stack([np.arange(len(volts)) / 2, volts]) if timed else volts
    np.savetxt(path, rows, delimiter=",", header="time," * timed + ",".join(names), comments="")
    return path


def values(path, **options):
    return np.array([row.values for row in FramesReader(**options).read(path).rows])


def reciprocal(rows, rotated=False):
    """Frames in which a channel and its reciprocal change alike, each with a gain of its own."""
    rng, (drive, pair) = np.random.default_rng(1), adjacent(rows, rotated=rotated)[:, [0, 2]].T - 1
    changes = rng.normal(0, 0.1, (5, 16, 16))
    return np.exp((changes + changes.swapaxes(1, 2))[:, drive, pair] + rng.normal(0, 1, rows))


def test_the_reference_is_the_mean_or_a_frame_or_a_file_in_any_order(tmp_path):
    file = table(tmp_path / "a.csv", -VOLTS)
    other = table(tmp_path / "b.csv", VOLTS[5:7, ::-1], NAMES[::-1], timed=False)
    assert values(file) == pytest.approx(np.log(VOLTS / VOLTS.mean(axis=0)))
    assert values(file, reference=3) == pytest.approx(np.log(VOLTS / VOLTS[3]))
    assert values(file, reference=other) == pytest.approx(np.log(VOLTS / VOLTS[5:7].mean(axis=0)))


def test_zeros_are_missing_and_a_saturated_channel_gets_its_limit(tmp_path):
    volts = VOLTS.copy()
    volts[4, 2], volts[:, 9], volts[:, 20] = 0, np.minimum(volts[:, 9], 1.6), 0
    file = table(tmp_path / "a.csv", volts)
    assert (np.isnan(values(file)) == (volts == 0)).all()
    assert values(file)[0, 2] == pytest.approx(np.log(volts[0, 2] * 29 / volts[:, 2].sum()))
    channels = FramesReader().read(file).tables["channels"]
    assert channels.saturated == [NAMES[9]]
    assert channels.limits[:, 9].tolist() == [-np.inf, values(file)[:, 9].max()]


@pytest.mark.parametrize(
    ("rows", "rotated", "second_drive"),
    [
        (104, False, (13, "2-3-4-5")),
        (208, False, (13, "2-3-4-5")),
        (208, True, (39, "4-5-6-7")),
        (256, False, (16, "2-3-1-2")),
        (256, True, (16, "2-3-2-3")),
    ],
)
def test_arrays_of_adjacent_drives_are_named_in_either_order(tmp_path, rows, rotated, second_drive):
    volts = reciprocal(rows, rotated)
    savemat(tmp_path / "a.mat", {"v": volts.T * np.exp(0.3j), "v_ref": volts[2], "rate": 50.0})
    assert FramesReader().read(tmp_path / "a.mat").names[second_drive[0]] == second_drive[1]
    assert values(tmp_path / "a.mat") == pytest.approx(np.log(volts / volts[2]))


@pytest.mark.parametrize(
    ("name", "offender"),
    [("1-2-3-17", "17"), ("0-1-2-3", "0-1-2-3"), ("1-1-3-4", "1-1-3-4"), ("flow", "flow")],
)
def test_a_column_that_is_no_channel_of_the_ring_is_refused(tmp_path, name, offender):
    file = table(tmp_path / "a.csv", names=[name, *NAMES[1:]])
    with pytest.raises(InputError, match=offender):
        body(FramesReader().read(file).tables["channels"])


def test_a_ring_whose_last_electrode_was_not_read_asks_for_its_size():
    channels = Channels(adjacent(208)[adjacent(208).max(axis=1) < 16])
    with pytest.raises(InputError, match=r"mesh\.electrodes"):
        body(channels)
    assert len(body(channels, electrodes=16, spacing=0.3).boundaries) == 16


def test_a_reference_that_does_not_fit_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"v": reciprocal(208).T, "v_ref": np.ones(256)})
    file, short = table(tmp_path / "a.csv"), table(tmp_path / "b.csv", VOLTS[:, 1:], NAMES[1:])
    for path, reference, offender in [
        (tmp_path / "a.mat", None, "256"),
        (file, short, "103"),
        (file, 30, "30"),
        (table(tmp_path / "c.csv", VOLTS[:1]), None, "one frame"),
    ]:
        with pytest.raises(InputError, match=offender):
            FramesReader(reference=reference).read(path)
