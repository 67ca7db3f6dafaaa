import csv

import numpy as np
import pytest

from da_core import InputError, read_table, write_csv


def cells(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+1", "@SUM(A1)", "  =1", "\tx", "\r=1"])
def test_a_formula_stays_text_in_a_header_and_in_a_cell(tmp_path, text):
    write_csv(tmp_path / "a.csv", [text], [{text: text}])
    assert cells(tmp_path / "a.csv") == [["'" + text]] * 2


def test_a_semicolon_does_not_start_a_formula_where_it_separates_cells(tmp_path):
    write_csv(tmp_path / "a.csv", ["a;=1+1"], [])
    assert cells(tmp_path / "a.csv", ";") == [["a;=1+1"]]


def test_numbers_keep_every_digit_and_gaps_are_empty(tmp_path):
    row = {"a": -0.1 - 0.2, "b": np.int64(-3), "c": None, "d": np.nan, "e": "-1.5"}
    write_csv(tmp_path / "a.csv", [*row, "f"], [row])
    assert cells(tmp_path / "a.csv")[1] == ["-0.30000000000000004", "-3", "", "", "-1.5", ""]


def test_names_come_back_as_they_were_written(tmp_path):
    names = ("=1+1", "<script>", 'a "b", c', "é")
    write_csv(tmp_path / "a.csv", ["name", "x"], [{"name": name, "x": 1} for name in names])
    assert read_table(tmp_path / "a.csv").names == names


def test_a_failure_midway_leaves_the_earlier_file_and_nothing_else(tmp_path):
    def rows():
        yield {"a": 1}
        raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "a.csv", ["a"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_place_that_cannot_be_written_is_an_input_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(tmp_path / "file" / "a.csv", ["a"], [])
