import pytest

from da_core import FileReader
from da_core.numerals import as_number


@pytest.mark.parametrize(
    ("cell", "value"),
    [("3.3-111", 3.3e-111), ("-0.12+105", -0.12e105), (".5-100", 0.5e-100), ("1.5D+03", 1500)],
)
def test_fortran_exponents_are_read_in_a_recording(tmp_path, cell, value):
    (tmp_path / "a.csv").write_text(f"time,c\n0,{cell}\n1,2\n")
    assert as_number(cell) == value
    assert next(iter(FileReader().read(tmp_path / "a.csv").rows)).values[0] == value


@pytest.mark.parametrize("cell", ["10-100", "1.5-20", "2024-101", "1.03-2024", "12.5-150"])
def test_a_range_or_a_date_is_no_exponent(cell):
    assert as_number(cell) is None
