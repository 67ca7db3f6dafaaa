import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_core import EllidaWarning, InputError
from da_plugins.elliptic import FieldReader

LINE = "4\n#x z\n0 0\n2 0\n4 0\n6 0\n"
WENNER = 100 / (4 * np.pi)  # The resistance of 100 Ω·m, with electrodes 2 m apart.
SYSCAL = """,El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev.,Vp  ,In  ,Name
,Wenner,0.00,6.00,2.00,4.00,1,2.0,-50,10,same
,Pole-dipole,0.00,9999999,2.00,4.00,1,0.0,30,10,same
"""
GENERAL = """A title
2
11
0
Type of measurement (0=app. resistivity,1=resistance)
1
2
1
0
4 0 10 6 13 2 11 4 12 5.0
3 0 10 2 11 4 12 3.0
0
"""


def read(folder, text, **settings):
    (folder / "a.dat").write_text(text)
    recording = FieldReader(**settings).read(folder / "a.dat")
    return recording.tables["survey"], np.exp(recording.rows[0].values), recording.rows[0].noise_std


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("a b m n u/i", WENNER),
        ("a b m n v/mV i/mA", f"{10 * WENNER} 10"),
        ("a b m n u/mV i/A", f"{1000 * WENNER} 1"),
        ("c1 c2 p1 p2 Z", -WENNER),
        ("a b m n rho_a", 100),
        ("a b m n Ra k", f"{WENNER * 50} 50"),
        ("a b m n r rhoa", "0 100"),
    ],
)
def test_each_column_of_the_unified_format_gives_the_resistance(tmp_path, names, cells):
    values = read(tmp_path, f"{LINE}1\n#{names}\n1 4 2 3 {cells}\n")[1]
    assert values == pytest.approx([WENNER])


@pytest.mark.filterwarnings("ignore:.*1 of 2 rows")
def test_std_is_the_error(tmp_path):
    _, values, noise = read(tmp_path, f"{LINE}2\n#a b m n r std\n1 4 2 3 9 0.2\n1 2 3 4 5 1e5\n")
    assert [*values, noise[0]] == pytest.approx([9, np.nan, 0.2], nan_ok=True)


def test_errors_that_seem_to_be_in_per_cent_need_their_unit(tmp_path):
    with pytest.raises(InputError, match="err/%"):
        read(tmp_path, f"{LINE}3\n#a b m n r err\n1 4 2 3 9 0.8\n1 3 2 4 7 3\n1 2 3 4 5 2.5\n")


@pytest.mark.parametrize(
    "text",
    [
        SYSCAL,
        SYSCAL.replace(",", ";").replace(".0", ",0"),
        SYSCAL.replace("Spa.1,Spa.2,Spa.3,Spa.4", "xA(m),xB(m),xM(m),xN(m)").replace(
            "Vp  ,In  ", "VMN (mV),IAB (mA)"
        ),
    ],
)
def test_a_syscal_export_gives_voltage_over_current(tmp_path, text):
    survey, values, noise = read(tmp_path, text)
    assert survey.quadrupoles.tolist() == [[1, 4, 2, 3], [1, 0, 2, 3]]
    assert [*values, noise[0]] == pytest.approx([5, 3, 0.02])


def test_a_table_replaces_the_positions(tmp_path):
    table = tmp_path / "gps.csv"
    table.write_text("x,y,z\n0,0,9\n1,0,9.5\n2,0,9.7\n3,0,9.2\n")
    survey, values, _ = read(tmp_path, SYSCAL, electrodes=table)
    assert survey.electrodes.tolist() == [[0, 9], [1, 9.5], [2, 9.7], [3, 9.2]]
    assert values == pytest.approx([5, 3])
    table.write_text("x,z\n0,9\n1,9.5\n")
    with pytest.raises(InputError, match="has 2 electrodes"):
        read(tmp_path, SYSCAL, electrodes=table)


@pytest.mark.parametrize(
    ("array", "location", "row", "positions", "factor"),
    [
        (1, 0, "10 2", [10, 16, 12, 14], 4),
        (1, 1, "13 2", [10, 16, 12, 14], 4),
        (2, 0, "10 2", [10, 12], 4),
        (3, 0, "10 2 3", [12, 10, 18, 20], 2 * 3 * 4 * 5),
        (6, 0, "10 2 3", [10, 16, 18], 2 * 2 * 3 * 4),
        (6, 0, "10 2 -3", [18, 12, 10], 2 * 2 * 3 * 4),
        (7, 1, "17 2 3", [10, 24, 16, 18], 2 * 3 * 4),
    ],
)
def test_res2dinv_arrays_have_their_textbook_factors(
    tmp_path, array, location, row, positions, factor
):
    survey, values, _ = read(tmp_path, f"A title\n2\n{array}\n1\n{location}\n0\n{row} 100\n0\n")
    numbers = [int(number) - 1 for number in survey.quadrupoles[0] if number]
    assert survey.electrodes[numbers, 0].tolist() == positions
    assert values == pytest.approx([100 / (np.pi * factor)])


def test_res2dinv_distances_along_the_ground_keep_their_length(tmp_path):
    survey = read(tmp_path, "A title\n5\n1\n1\n0\n0\n0 5 100\n2\n2\n0 0\n15 9\n1\n")[0]
    assert survey.electrodes == pytest.approx(np.outer(range(4), [4, 3]))


def test_a_general_array_has_its_heights_and_remote_electrodes(tmp_path):
    survey, values, _ = read(tmp_path, GENERAL)
    assert survey.electrodes.tolist() == [[0, 10], [2, 11], [4, 12], [6, 13]]
    assert survey.quadrupoles.tolist() == [[1, 4, 2, 3], [1, 0, 2, 3]]
    assert values == pytest.approx([5, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SYSCAL.replace("0,10,", "0,ten,"), 'line 2: "ten"'),
        (SYSCAL.replace("Vp", "Q").replace("Rho", "P"), '"Vp"'),
        (GENERAL.replace("\n2\n1\n0\n", "\n3\n1\n0\n"), "line 12.*expected a reading"),
        (GENERAL.replace("\n11\n", "\n12\n"), "array 12 is not read"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@settings(max_examples=200)
@given(
    text=st.sampled_from([SYSCAL, GENERAL, "T\n5\n3\n1\n1\n0\n0 5 2 100\n1\n2\n0 0\n15 9\n1\n"]),
    place=st.integers(0, 170),
    lost=st.sampled_from([0, 1, 4, 999]),
    added=st.text('0129e-.,; \nna"', max_size=5),
)
def test_any_damage_gives_a_survey_or_an_input_error(tmp_path_factory, text, place, lost, added):
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", EllidaWarning)
        damaged = text[:place] + added + text[place + lost :]
        survey, values, _ = read(tmp_path_factory.getbasetemp(), damaged)
        assert len(values) == len(survey.quadrupoles)
        assert np.isfinite(survey.electrodes).all()


def test_a_measured_syscal_file_gives_the_apparent_resistivities_that_it_states(data):
    path = data("field") / "syscal" / "newer-columns.csv"
    recording = FieldReader().read(path)
    found = np.exp(recording.rows[0].values) / np.abs(recording.tables["survey"].half_space())
    stated = np.loadtxt(path, usecols=5, delimiter=",", skiprows=1)
    assert found == pytest.approx(np.abs(stated), rel=0.01)
