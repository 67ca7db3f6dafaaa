"""Whatever a file holds, a reader gives a sound result or an InputError."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_core import FileReader, InputError, read_arrays, read_table
from tests.core.files.samples import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")

PIECES = [
    *',;\t|"\n\n\n\r #%.-−+e_()[]\x00\ufeff²',
    *("time", "t", "date", "name", "x", "y", "a", "sep=", "s", "ms", "NaN", "inf", "0", "1", "234"),
    *(
        "0.5",
        "1e999",
        "2024-03-01",
        "T12:00:00",
        "12:00:00",
        "Z",
        "+25:00",
        "time,a,b\n",
        "0,1,2\n",
    ),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes") / "file"


def read_every_way(path):
    with contextlib.suppress(InputError):
        recording = FileReader().read(path)
        rows = list(recording.rows)
        times, values = [row.time for row in rows], np.array([row.values for row in rows])
        assert rows
        assert np.isfinite(times).all()
        assert times == sorted(times)
        assert values.dtype == np.float64
        assert not np.isinf(values).any()
        assert recording.names is None or len(recording.names) == values.shape[1]
    for columns in (None, ("x", "y")):
        with contextlib.suppress(InputError):
            table = read_table(path, columns)
            assert table.values.size
            assert np.isfinite(table.values).all()
            assert table.values.shape[1] == len(table.columns)
            assert table.names is None or len(table.names) == len(table.values)
    with contextlib.suppress(InputError):
        assert all(isinstance(array, np.ndarray) for array in read_arrays(path).values())


@given(
    st.sampled_from([b"", b"\xff\xfe", b"\x93NUMPY", b"PK\x03\x04", b"CDF\x01", b"time,a\n"]),
    st.binary(max_size=200),
)
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    read_every_way(path)


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_that_resembles_a_table(path, pieces):
    path.write_text("".join(pieces), encoding="utf-8")
    read_every_way(path)


@pytest.mark.parametrize("name", WRITERS)
def test_any_damage_to_a_binary_file(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    sound = path.read_bytes()

    @settings(max_examples=30)
    @given(st.dictionaries(st.integers(0, len(sound) - 1), st.integers(0, 255), max_size=4))
    def check(changes):
        path.write_bytes(bytes(changes.get(i, byte) for i, byte in enumerate(sound)))
        read_every_way(path)

    check()


@pytest.mark.parametrize("at", [12, 68, 96])
def test_a_wild_count_in_a_classic_header_never_reaches_the_library(tmp_path, monkeypatch, at):
    WRITERS["classic.nc"](path := tmp_path / "classic.nc")
    sound = path.read_bytes()
    path.write_bytes(sound[:at] + b"\x70" + sound[at + 1 :])
    monkeypatch.setattr("netCDF4.Dataset", lambda *_, **__: pytest.fail("it was opened"))
    with pytest.raises(InputError, match="damaged"):
        read_arrays(path)


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(path, rows, separator, mark, quoting, encoding):
    table = [[i + 0.5, *row] for i, row in enumerate(rows)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["time", "é", "b"])
    writer.writerows([repr(x).replace(".", mark) for x in row] for row in table)
    path.write_bytes(text.getvalue().encode(encoding))
    found = [[row.time, *row.values] for row in FileReader().read(path).rows]
    np.testing.assert_array_equal(found, table)
