import io
import os
import sys

import pytest

from da_core import InputError, read_lines
from da_core.files import limits

LINES = ["température,µ", "", "1,2"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_common_encoding_and_line_end_gives_the_same_lines(tmp_path, encoding, end):
    path = tmp_path / "a.txt"
    path.write_bytes(end.join(LINES).encode(encoding))
    assert list(read_lines(path)) == LINES


def test_a_line_end_or_a_character_may_straddle_two_blocks(tmp_path):
    lines = ["a" * (2**16 - 1), "b" * (2**16 - 2) + "é", "c"]
    (tmp_path / "a").write_bytes("\r\n".join(lines).encode())
    assert list(read_lines(tmp_path / "a")) == lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("word", ["°C", "µV", "Höhe", "Größe (°C)"])
@pytest.mark.parametrize("rows", [0, 100_000])
def test_units_and_umlauts_read_rightly_wherever_they_stand(tmp_path, encoding, word, rows):
    (tmp_path / "a").write_bytes(("1,2\n" * rows + f"t;{word}\n").encode(encoding))
    assert list(read_lines(tmp_path / "a"))[-1] == f"t;{word}"


def test_bytes_of_another_encoding_past_the_examined_ones_are_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"1,2\n" * 2**20 + "°C".encode("cp1252"))
    with pytest.raises(InputError, match="encoding"):
        list(read_lines(tmp_path / "a"))
    assert list(read_lines(tmp_path / "a", encoding="cp1252"))[-1] == "°C"


def test_a_character_may_straddle_the_end_of_the_examined_bytes(tmp_path):
    (tmp_path / "a").write_bytes("é,\n".encode() + b"1,2\n" * (2**20 - 2) + "abcé".encode())
    assert list(read_lines(tmp_path / "a"))[:: 2**20 - 1] == ["é,", "abcé"]


def test_zero_bytes_ahead_of_plain_text_do_not_make_it_utf_16(tmp_path):
    (tmp_path / "a").write_bytes(b"\0time\n1")
    assert list(read_lines(tmp_path / "a")) == ["\0time", "1"]


def test_another_encoding_can_be_named(tmp_path):
    (tmp_path / "a").write_bytes("время".encode("cp1251"))
    assert list(read_lines(tmp_path / "a", encoding="cp1251")) == ["время"]
    for wrong in ("klingon", "zlib"):
        with pytest.raises(InputError, match="no encoding"):
            list(read_lines(tmp_path / "a", encoding=wrong))


def test_a_missing_file_is_refused_at_once_with_the_nearest_name(tmp_path):
    (tmp_path / "pressure.csv").touch()
    with pytest.raises(InputError, match=r'no such file.*"pressure\.csv"'):
        read_lines(tmp_path / "presure.csv")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_lines(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_named_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="standard input"):
        read_lines(tmp_path / "pipe")


@pytest.mark.parametrize(
    ("start", "word"),
    [(b"\xd0\xcf\x11\xe0", "Excel"), (b"\x1f\x8b\x08\x00", "gzip"), (b"\x80\x04\x95a", "pickle")],
)
def test_a_file_that_is_not_text_is_named_for_what_it_is(tmp_path, start, word):
    (tmp_path / "a.csv").write_bytes(start)
    with pytest.raises(InputError, match=word):
        list(read_lines(tmp_path / "a.csv"))


def test_a_file_or_a_line_past_its_limit_is_refused(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("1\n" + "2" * 2046)
    with pytest.raises(InputError, match="takes 2 KiB, and the limit is 1 KiB"):
        read_lines(tmp_path / "a", limit=1024)
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 100)
    (tmp_path / "a").write_text("1\n" + "2" * 2**17)
    with pytest.raises(InputError, match="line 2: a line may have 100"):
        list(read_lines(tmp_path / "a"))


def test_standard_input_may_be_a_stream_of_text(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("a\nb\n"))
    assert list(read_lines("-")) == ["a", "b"]
