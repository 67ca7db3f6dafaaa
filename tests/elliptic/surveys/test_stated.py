"""What a file states is applied, and what cannot be applied is named."""

import warnings

import numpy as np
import pytest

from da_core import EllidaWarning, InputError, unit_factor
from da_plugins.elliptic import FieldReader, Water
from da_plugins.elliptic.surveys.sheet import USUAL_UNITS

X = (0, 2, 4, 6)
WENNER = 100 / (4 * np.pi)  # The resistance of 100 Ω·m, with electrodes 2 m apart.
ROWS = "".join(f"{x} 1 100\n" for x in range(7))


@pytest.fixture
def read(tmp_path):
    def survey_and_row(text, table=None, **settings):
        (tmp_path / "a.dat").write_text(text)
        if table is not None:
            (path := tmp_path / "e.csv").write_text(table)
            settings["electrodes"] = path
        recording = FieldReader(**settings).read(tmp_path / "a.dat")
        return recording.tables["survey"], recording.rows[0]

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield survey_and_row


def unified(names="r", cells="8", axes="x z", rest="0"):
    points = "".join(f"{x} {rest}\n" for x in X)
    return f"4\n#{axes}\n{points}1\n#a b m n {names}\n1 4 2 3 {cells}\n"


def wenner(rows=ROWS, header="", end="0\n0\n"):
    return f"Title\n1.0\n1\n{rows.count(chr(10))}\n0\n0\n{header}{rows}{end}"


@pytest.mark.parametrize("unit", USUAL_UNITS)
def test_the_usual_units_are_those_of_pint(unit):
    target, factor = USUAL_UNITS[unit]
    assert unit_factor(unit, target) == factor


@pytest.mark.parametrize(
    ("names", "cells", "error"),
    [
        ("r/kΩ", WENNER / 1000, 0.03),
        ("rho/Ohmm", 100, 0.03),
        ("rho [Ohm m] err (Ohm.m)", "100 2", 0.02),
        ("rhoa/Ohm.ft", 100 / 0.3048, 0.03),
        ("rho err/Ohm", f"{WENNER} {WENNER / 10}", 0.1),
        ("u/nV i/mA", f"{WENNER * 1e6} 1", 0.03),
        ("U/MV I/MA", f"{WENNER} 1", 0.03),
        ("u_mV i(A) err/mV", f"{WENNER * 1000} 1 {WENNER * 10}", 0.01),
        ("U I/mA err/% for each datum", f"{WENNER / 10} 100 2", 0.02),
    ],
)
def test_a_stated_unit_applies(read, names, cells, error):
    row = read(unified(names, cells))[1]
    assert [np.exp(row.values[0]), row.noise_std[0]] == pytest.approx([WENNER, error])


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        (unified("r/Ohm.m"), "Ohm.m"),
        (unified("r/bananas"), "bananas"),
        (unified("rhoa err/Ohm", "100 3"), "Ohm"),
        (unified(axes="x/s z/s"), '"s"'),
        (unified(axes="x z/ft"), "ft"),
        (unified(axes="x y level", rest="0 5"), "level"),
        (unified(axes="x d", rest="-1"), "-1"),
        (wenner(ROWS.replace("100", "1 100")), "4 cells"),
        (wenner(header="Time sequence data\n2\n"), "Time sequence"),
        (wenner(end="2\n2\n0 -3\n9 -3\n1\n0\n1\n20\n2,5\n0\n1\n"), "from 2 to 5"),
        ("ARES II\nDevice: 3\n", "SuperSting"),
        ("Grid\n7\n7\n1.0\n1.0\n2\n1\n0 0 1 0 350.4\n", "SuperSting"),
        (unified(axes="x z no", rest="0 7"), "numbered 7"),
        ("time,level\n0,1\n", "SuperSting"),
        ("1\n1 1 4 2 3 8.0\n", "observations.electrodes"),
    ],
)
def test_what_cannot_be_applied_is_refused(read, text, culprit):
    with pytest.raises(InputError) as caught:
        read(text)
    assert caught.value.kind == "input"
    assert culprit in str(caught.value)


@pytest.mark.parametrize(
    ("axes", "rest", "z", "depth"),
    [
        ("x y elevation", "0 100", 100, 0),
        ("x d", "2", -2, 2),
        ("x h d", "100 3", 97, 3),
        ("x h d", "-100 0", -100, 0),
        ("x/m z/cm", "150", 1.5, 0),
        ("x z position for each electrode", "7", 7, 0),
    ],
)
def test_heights_and_depths_are_as_stated(read, axes, rest, z, depth):
    survey = read(unified(axes=axes, rest=rest))[0]
    assert survey.electrodes.tolist() == [[x, z] for x in X]
    assert survey.depths.tolist() == [depth] * 4


@pytest.mark.parametrize("scale", [1.0, 0.01])
def test_errors_in_the_readings_unit_need_that_unit(read, scale):
    rhoa = scale * np.linspace(20, 34, 20)  # Only the last error of the first set reaches 1.
    rows = "".join(f"1 4 2 3 {x} {0.03 * x}\n" for x in rhoa)
    text = unified().partition("1\n#a")[0] + f"20\n#a b m n rhoa error\n{rows}"
    with pytest.raises(InputError, match=r"err/Ohm\.m"):
        read(text)
    assert read(text.replace("error", "err/Ohm.m"))[1].noise_std == pytest.approx(0.03)


@pytest.mark.parametrize(
    "table",
    [
        "x,y,alt\n0,0,9\n2,0,9\n4,0,9\n6,0,9\n",
        "x [cm];z [cm]\n0;900\n200;900\n400;900\n600;900\n",
        "X_cm,Elevation (feet)\n" + "".join(f"{100 * x},{9 / 0.3048}\n" for x in X),
        "no,x,z\n4,6,9\n1,0,9\n3,4,9\n2,2,9\n",
        "1,0,0,9\n2,2,0,9\n3,4,0,9\n4,6,0,9\n",
        "label,x,y,z,remote\n" + "".join(f"1 {x // 2 + 1},{x},0,9,False\n" for x in X),
    ],
)
@pytest.mark.parametrize("text", [unified(), "1\n1 1 4 2 3 8.0\n"])
def test_a_table_of_electrodes_is_read_by_its_headings(read, text, table):
    assert read(text, table)[0].electrodes == pytest.approx(np.array([[x, 9] for x in X]))


@pytest.mark.parametrize(
    ("table", "culprit"),
    [
        ("1,0,9\n2,2,9\n3,4,9\n4,6,9\n", "number"),
        ("x,y,gps3\n0,0,9\n2,0,9\n4,0,9\n6,0,9\n", "gps3"),
        ("x [kg],z [kg]\n0,9\n2,9\n4,9\n6,9\n", "kg"),
        ("x,z\n0,9\n2,9\n4,9\n", "electrode 4"),
    ],
)
def test_a_doubtful_table_is_refused(read, table, culprit):
    with pytest.raises(InputError, match=culprit):
        read("1\n1 1 4 2 3 8.0\n", table)


def test_a_table_places_strings_of_electrodes_and_marks_remote_ones(read):
    table = "string,number,x,z,remote\n2,1,4,9,0\n1,1,0,9,0\n1,2,2,9,0\n2,2,50,9,1\n"
    survey = read("1\n1 1 1 2 2 1 2 2 1 8.0\n", table)[0]
    assert survey.electrodes[:, 0].tolist() == [0, 2, 4]
    assert survey.quadrupoles.tolist() == [[1, 0, 2, 3]]


@pytest.mark.parametrize("far", [999, -9999, 10000, 1e7])
def test_a_position_far_from_the_rest_is_a_remote_electrode(read, far):
    survey = read(f"Spa.1,Spa.2,Spa.3,Spa.4,Vp,In\n0,{far},1,2,5,1\n1,{far},2,3,5,1\n")[0]
    assert survey.quadrupoles.tolist() == [[1, 0, 2, 3], [2, 0, 3, 4]]


@pytest.mark.parametrize("points", ["#x\n1\n3\n5\n7", "1,0\n3,0\n5,0\n7,0"])
def test_a_bare_list_of_electrodes_is_not_taken_for_a_header_of_res2dinv(read, points):
    survey = read(f"4\n{points}\n1\n#a b m n r\n1 4 2 3 8\n")[0]
    assert survey.electrodes.tolist() == [[x + 1, 0] for x in X]


def test_several_windows_of_ip_are_averaged_over_time(read):
    head = "T\n2\n1\n1\n0\n11\nChargeability\nmV/V\n3 0.01 0.1 0.1 0.2 1.1 1.3\n"
    assert read(head + "0 2 100 18 10 6\n0\n")[0].chargeability == pytest.approx(10)


def test_a_row_of_totals_is_no_reading(read):
    with pytest.warns(EllidaWarning, match="line 3"):
        row = read("El-array,xA,xB,xM,xN,VMN,IAB\nWenner,0,3,1,2,8,1\nTotal,0,3,1,2,8,1\n")[1]
    assert len(row.values) == 1


def test_syscal_errors_are_those_of_the_resistivity(read):
    row = read("xA,xB,xM,xN,Dev. M,Dev. Rho (%),VMN,IAB\n0,3,1,2,35,1,8,1\n")[1]
    assert row.noise_std.tolist() == [0.01]


@pytest.mark.parametrize(
    ("text", "resistivity"),
    [
        (wenner(ROWS.replace("100", "1,85")), 1.85),
        (wenner(ROWS.replace(" ", ",")), 100),
        (wenner().replace("1.0\n1\n", "1.0  Spacing\n1 ; Wenner\n"), 100),
        (wenner(end="2\n2\n0 -4\n9 -4\n1\n0\n0\n"), 100),
        ("\n" + wenner().partition("\n")[2], 100),
    ],
)
def test_uniform_ground_keeps_its_resistivity_in_res2dinv(read, text, resistivity):
    survey, row = read(text)
    assert np.exp(row.values) / survey.half_space() == pytest.approx(resistivity)


def test_res2dinv_topography_starts_at_the_named_point(read):
    with pytest.warns(EllidaWarning, match="-100"):
        survey = read(wenner(end="1\n3\n100 50\n104 53\n108 50\n1\n0\n"))[0]
    assert survey.electrodes[[0, 5]] == pytest.approx(np.array([[0, 50], [4, 53]]))


@pytest.mark.parametrize("limits", ["-100,200", "-100\n200"])
def test_res2dinv_states_its_water(read, limits):
    survey = read(wenner(end=f"2\n2\n0 97\n9 97\n1\n0\n1\n20.0\n{limits}\n100.0\n1\n0\n"))[0]
    assert survey.water == Water(100, 20)
    assert not survey.depths.any()


def test_a_further_section_is_named(read):
    with pytest.warns(EllidaWarning, match="Global Coordinates"):
        read(wenner(end="0\n0\nGlobal Coordinates present\n2\n"))


@pytest.mark.parametrize("beside", [0.0, 10.0])
def test_remote_electrodes_stand_where_the_header_says(read, beside):
    head = (
        f"T\n1\n2\nRemote electrodes included\nC2 remote electrode X, Y and Z location\n"
        f"-20.0,{beside},0.0\nP2 remote electrode X, Y and Z location\n30.0,0.0,0.0\n"
    )
    survey, row = read(f"{head}Exact Geometric factor used\n2\n0\n0\n0 1 100\n0 8 100\n0\n")
    assert survey.quadrupoles.all()
    assert np.exp(row.values) / survey.half_space() == pytest.approx(100)
    if not beside:
        assert np.exp(row.values[1]) == pytest.approx(
            50 / np.pi * (1 / 8 - 1 / 28 - 1 / 30 + 1 / 50)
        )


def test_a_lund_roll_along_may_count_from_each_station(read):
    def text(shift):
        rows = {at: " ".join(str(x + shift * at) for x in (-3, 3, -1, 1)) for at in (0, 8)}
        blocks = (f"W.ORG\n1 1\n{at}\ntime\n{row} 8 1 1 1\n" for at, row in rows.items())
        return "\n0\ntime\n2\n1\nW 1\n" + "".join(blocks)

    for shift in (0, 1):
        assert read(text(shift))[0].electrodes[:, 0].tolist() == list(range(-3, 12, 2))


def test_a_lund_grid_takes_its_shape_from_its_protocol(read):
    text = "b dist= 3\n0\ntime\n2\n1\n3D4X2 12\n3D4X2.ORG\n1 0\n0\ntime\n5 8 6 7 100 1 1 1\n"
    survey, row = read(text)
    assert survey.electrodes.tolist() == [[x, y, 0] for x in (0, 3) for y in X]
    assert np.exp(row.values) == pytest.approx(WENNER)


@pytest.mark.filterwarnings("ignore:.*2 of 926 rows")
@pytest.mark.parametrize(
    ("name", "electrodes", "rows", "median"),
    [
        ("sting_2D_noIP.stg", 32, 712, 0.036254),
        ("abem-lund-norm.ohm", 32, 431, 0.23),
        ("lippmann.tx0", 64, 651, 13.106),
        ("ohmpi.csv", 31, 128, 398.51),
        ("protocol.dat", 24, 140, 0.64178),
        # ResIPy keeps two rows in which one electrode both drives and reads, and has 0.16744.
        ("syscal_ProsysIII_IP.csv", 24, 924, 0.16536),
        # By the stated positions. ResIPy takes a distance for a coordinate here, and has 0.50367.
        ("res2dinv_PolePole.DAT", 37, 295, 0.33572),
    ],
)
def test_measured_files_give_what_resipy_reads(data, name, electrodes, rows, median):
    path = data("field") / "instruments" / name
    table = path.with_name(f"{path.stem}-electrodes.csv")
    recording = FieldReader(electrodes=table if table.exists() else None).read(path)
    values = recording.rows[0].values
    assert (len(recording.tables["survey"].electrodes), len(values)) == (electrodes, rows)
    assert np.median(np.exp(values)) == pytest.approx(median, rel=1e-4)
