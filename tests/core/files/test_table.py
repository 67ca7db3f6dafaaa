import numpy as np
import pytest
import scipy.io

from da_core import InputError, read_table
from da_core.files.names import normal_name


@pytest.fixture
def read(tmp_path):
    def table(text, *arguments, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", *arguments, **options)

    return table


@pytest.mark.parametrize("columns", [None, ("x", "y")])
@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\na,-1.5,0\nb,2,0.25\n",
        "name,x,y,noise_std\na,-1.5,0,0.1\nb,2,0.25,0.2\n",
        " Name ; X [m] ; Y (m) ;Noise Std\na;−1,5;0;1\nb;2;0,25;1\n",
        "Taps of rig 2\nName,Ann\nRate,50\n\nname,x,y\n,m,m\na,-1.5,0\n# spare\nb,2,0.25\n",
        ",name,x,y\n0,a,-1.5,0\n1,b,2,0.25\n",
        ",x,y\na,-1.5,0\nb,2,0.25\n",
        '"x" "y"\n"a" -1.5 0\n"b" 2 0.25\n',
        "tap,x,y,note\na,-1.5,0,new\nb,2,0.25,\n",
        "a,-1.5,0\nb,2,0.25\n",
        "a -1.5 0\nb   2 0.25\n",
        "| name | x | y |\n|---|---|---|\n| a | -1.5 | 0 |\n| b | 2 | 0.25 |\n",
    ],
)
def test_a_sensor_file_is_read_however_it_is_saved(read, text, columns):
    table = read(text, columns)
    assert table.names == ("a", "b")
    assert table.values.tolist() == [[-1.5, 0], [2, 0.25]]


def test_columns_are_picked_by_name_and_not_by_order(read):
    table = read("y,noise_std,x,name\n1,2,3,7\n", ("x", "y"))
    assert (table.values.tolist(), table.columns, table.names) == ([[3, 1]], ("x", "y"), ("7",))


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4\n",
        "1,5;2\n3;4\n",
        "1,5 2\n3 4\n",
        "# made today\n1.5e0 2\n3 4\n",
        "Gain matrix\n1.5,2,\n3,4,\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "a,b\n1.5,2\n3,4\n",
        "name,a,b\n,m,m\nx,1.5,2\ny,3,4\n",
    ],
)
def test_a_matrix_needs_no_header(read, text):
    assert read(text).values.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("text", ["0.5\n2\n", "gain\n0.5\n2\n", "noise_std\n0,5\n2\n"])
def test_a_single_column_is_a_table(read, text):
    assert read(text).values.tolist() == [[0.5], [2]]


def test_headings_may_be_numbers(read):
    table = read("time,-1.5,0.0\n0.1,2,3\n")
    assert (table.columns, table.values.tolist()) == (("time", "-1.5", "0.0"), [[0.1, 2, 3]])


def test_a_long_table_of_named_rows_is_read_to_its_end(read):
    table = read("name,gain\n" + "".join(f"s{i},{i}\n" for i in range(1500)))
    assert table.values[:, 0].tolist() == list(range(1500))


def test_the_header_that_r_writes_names_the_right_columns(read):
    assert read('"y" "x"\n"a" 1 2\n', ("x", "y")).values.tolist() == [[2, 1]]


def test_sensors_may_be_numbered_with_a_hash(read):
    assert read("name,x,y\n#1,0,0\n# a remark\n#2,1,0\n").names == ("#1", "#2")


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("name,x,y\na,1,\n", None, "line 2, column y: the value is missing"),
        ("name,x,y\na,,\nb,1,2\n", None, "line 2, column x: the value is missing"),
        ("name,x,y\na,one,two\nb,1,2\n", None, 'line 2, column x: "one" is not a number'),
        ("name,x,y\na,1,2\nA ,3,4\n", None, '"A" is also the name on line 2'),
        ("name,x,y\na,1,2\nTotal,1,2\n", None, "row of totals"),
        ("name,x,z\na,1,2\n", ("x", "y"), 'line 1: there is no column "y"'),
        ("x,y,X\n1,2,3\n", ("x", "y"), 'two columns are named "X"'),
        ("1,2,3\n", ("x", "y"), "3 columns of numbers and no header"),
        ("about 1.5,2\n3,4\n", None, 'line 1, column 1: "about 1.5" is not a number'),
        ("1,2\n3,4,5\n", None, "line 2: the row has 3 cells"),
        ("a,b\n1,2,3\n", None, "line 2: the row has 3 cells"),
        ("1,2\n3,4x\n", None, 'line 2, column 2: "4x"'),
        ("\n\n", None, "is empty"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns)


def test_gaps_can_be_allowed(read):
    np.testing.assert_equal(read("x,y\n1,NA\n", allow_missing=True).values, [[1, np.nan]])


def test_a_table_may_be_a_binary_file(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2, dtype=int))
    assert read_table(tmp_path / "a.npy").values.tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match=r"shape \(rows, 3\)"):
        read_table(tmp_path / "a.npy", ("x", "y", "z"))
    scipy.io.savemat(tmp_path / "a.mat", {"y": [3, 4], "x": [1, 2], "names": ["a", "bb"]})
    table = read_table(tmp_path / "a.mat", ("x", "y"))
    assert (table.values.tolist(), table.names) == ([[1, 3], [2, 4]], ("a", "bb"))


def test_names_match_whatever_their_case_spaces_and_accents_form():
    assert normal_name(" Left\xa0Tap 1") == normal_name("left_tap1")
    assert normal_name("e\u0301") == normal_name("É")
    assert normal_name("u_1_11") != normal_name("u_11_1")
