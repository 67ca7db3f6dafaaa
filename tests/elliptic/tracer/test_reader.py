import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_core import InputError
from da_plugins.elliptic import SurveyReader
from da_plugins.elliptic.surveys.formats import read_frame

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")  # Of odd files.

TEXT = """4# Number of sensors
#x z
0 -0.1
0 -0.2
0.5 -0.1
0.5 -0.2
2# Number of data
#a b m n r err
1 3 2 4 6.5 0.03
1 3 4 2 -4.25 0.04
"""
PYGIMLI = """4
# x y z
0 -0.1 0
0 -0.2 0
0.5 -0.1 0
0.5 -0.2 0
2
# a b m n err/% i/mA k r rhoa u valid
1 3 2 4 3 100 1 0 0 0.65 1
1 3 4 2 4 100 1 0 0 -0.425 1
0
"""


def frame(folder, text, encoding="utf-8"):
    (folder / "a.dat").write_bytes(text.encode(encoding))
    return read_frame(folder / "a.dat")


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        PYGIMLI,
        TEXT.replace("err", "err note").replace("0.03", "0.03 ok").replace("0.04", "0.04 wet"),
        TEXT.upper().replace("\n", "\r\n\r\n"),
        TEXT.replace(" ", "\t").replace(".", ","),
        TEXT.replace(" ", ","),
        TEXT.replace(" ", "; ").replace(".", ","),
        TEXT.replace("-", "−").replace(" ", "\u00a0"),
        "Survey of 3 May\n# a note on x\n" + TEXT.replace("#a", "# a remark\n#a"),
        TEXT.replace("#x z\n", "").replace("#a", "a").replace("6.5", "0.65D+01"),
    ],
)
def test_a_file_is_read_however_it_was_saved(tmp_path, text):
    found = frame(tmp_path, text, "utf-16")
    electrodes = SurveyReader().read(tmp_path / "a.dat").tables["survey"].electrodes
    assert electrodes.tolist() == [[0, -0.1], [0, -0.2], [0.5, -0.1], [0.5, -0.2]]
    assert found.quadrupoles.tolist() == [[1, 3, 2, 4], [1, 3, 4, 2]]
    assert [*found.values, *found.errors] == pytest.approx([6.5, -4.25, 0.03, 0.04])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5 0.0", "5x 0.0", 'line 9: "6.5x"'),
        (" 0.0", "", "line 9: it has 5 cells"),
        ("1 3 ", "1 5 ", "line 9: there is no electrode 5"),
        ("2#", "3#", "announces 3 readings, but ends after 2"),
        ("2#", "1#", "line 10: there are more readings"),
        ("4#", "3#", "line 6: the number of readings"),
        ("#a b m n r err\n1 3 2 4 6.5 0.03\n", "1 3 2 4 7 7 7\n7 ", "the columns have no names"),
        (" r ", " q ", "need a column r"),
        ("0.5 -0.2", "0.5 NaN", "line 6: a coordinate is missing"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        frame(tmp_path, TEXT.replace(old, new))


def series(folder, *texts):
    folder = folder / "run [1]"
    folder.mkdir()
    for number, text in enumerate(texts, 9):
        (folder / f"day{number}.dat").write_text(text)
    return SurveyReader(noise_std=0.3, relative_noise=0.4).read(folder / "day*.dat")


def test_frames_are_log_ratios_in_the_order_of_their_numbers(tmp_path):
    recording = series(tmp_path, TEXT, TEXT.replace("-4.25", str(-4.25 * np.e)))
    assert [row.time for row in recording.rows] == [0, 1]
    assert np.array([row.values for row in recording.rows]) == pytest.approx(np.diag([0, 1]))
    assert recording.rows[1].noise_std == pytest.approx([0.3, 0.5])
    assert recording.tables["survey"].names == ["1-3-2-4", "1-3-4-2"]


@pytest.mark.parametrize("bad", ["6.5 1e5", "NaN 0.03", "0 0.03", "-6.5 0.03"])
def test_a_bad_reading_is_missing(tmp_path, bad):
    row = series(tmp_path, TEXT, TEXT.replace("6.5 0.03", bad)).rows[1]
    assert np.isnan(row.values).tolist() == [True, False]
    assert np.isfinite(row.noise_std).all()


def test_frames_of_different_sites_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"day10\.dat: electrode 4, at \(0.52, 0, -0.2\)"):
        series(tmp_path, TEXT, TEXT.replace("0.5 -0.2", "0.52 -0.2"))


def test_a_pattern_without_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="no file matches"):
        series(tmp_path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("unified")


@settings(max_examples=400)
@given(
    text=st.sampled_from([TEXT, PYGIMLI, ""]),
    place=st.integers(0, 150),
    lost=st.sampled_from([0, 1, 4, 999]),
    added=st.binary() | st.text("019e-.,;#/ \nxan", max_size=6).map(str.encode),
)
def test_any_bytes_give_a_recording_or_an_input_error(folder, text, place, lost, added):
    (folder / "a.dat").write_bytes(text[:place].encode() + added + text[place + lost :].encode())
    with contextlib.suppress(InputError):
        (row,) = SurveyReader().read(folder / "a.dat").rows
        assert np.nanmax(np.abs(row.values)) == 0
