import datetime
import io
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from da_core import EllidaWarning, FileReader, InputError

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
EXPECTED = [[0.5, -1.25, 1404.5], [1.0, NAN, 2.0]]


@pytest.fixture
def read(tmp_path):
    def recording(text, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return FileReader(**options).read(tmp_path / "log.csv")

    return recording


def table(recording):
    return [[row.time, *row.values] for row in recording.rows]


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n0.5,-1.25,1404.5\n1,,2\n",
        "time\ta\tb\n0.5\t-1.25\t1404.5\n1\tNaN\t2",
        "time;a;b\n0,5;-1,25;1404,5\n1;NA;2\n",
        "time;a;b\n0,5;−1,25;1.404,5\n1;#N/A;2\n",
        "time;a;b\n0,5;-1,25;1\xa0404,5\n1;;２\n",
        'time,a,b\n"0,5","-1,25","1404,5"\n1,,2\n',
        '"time", "a", "b"\n"0.5", "-1.25", "1,404.5"\n"1", "", "2"\n',
        "  time    a    b\n   0.5 -1.25 1.4045D+03\n   1.0   nan    2 # restarted\n",
        "time (s) a [Pa] b [Pa]\n0.5 -1.25 1404.5\n1 nan 2\n",
        '"time" "a" "b"\n"1" 0.5 -1.25 1404.5\n"2" 1 NA 2\n',
        "sep=|\ntime|a|b\n0.5|-1.25|1404.5\n1||2\n",
        "\ufeff Time (s) , a , b ,\n0.5,-1.25,1404.5,\n\n,,,\n1,,2\n  \n",
        "Time series of run 3\nDate,2024-03-01\nTime,12:00:00\nRate,50\n\n"
        "time,a,b\ns,Pa,Pa\n0.5,-1.25,1404.5\n1,,2\n",
        "# logger 2\n% firmware 1.1\ntime,a,b\n0.5,-1.25,1404.5\n#0.7,9,9\n1,,2\n",
        "# time a b\n5.0e-01 -1.25e+00 1.4045e+03\n1 nan 2\n",
        "# a,time,b\n-1.25,0.5,1404.5\nnan,1,2\n",
        ",wall,wall\nt,a,b\n0.5,-1.25,1404.5\n1,,2\n",
        "a,b,time\n-1.25,1404.5,0.5\n,2,1\n",
        ",time,a,b\n0,0.5,-1.25,1404.5\n1,1,,2\n",
        "time,a,b\n0.5,-1.25,1404.5\ntime,a,b\n1,,2\n",
        "```csv\ntime,a,b\n0.5,-1.25,1404.5\n1,,2\n```\n",
        '"time\n(s)",a,b\n0.5,-1.25,1404.5\n1,,2\n',
    ],
)
def test_a_recording_is_read_however_it_is_saved(read, text):
    recording = read(text)
    assert recording.names == ("a", "b")
    np.testing.assert_equal(table(recording), EXPECTED)
    np.testing.assert_equal(table(recording), EXPECTED)


def test_without_a_header_the_first_column_is_the_time(read):
    recording = read("0.5,-1.25,1404.5\n1,,2\n")
    assert recording.names is None
    np.testing.assert_equal(table(recording), EXPECTED)
    assert read("0,1,2\n", names=["a", "b"]).names == ("a", "b")


def test_a_first_row_with_no_readings_is_kept(read):
    np.testing.assert_equal(table(read("time,a,b\n0,,\n1,2,3\n")), [[0, NAN, NAN], [1, 2, 3]])
    np.testing.assert_equal(table(read("0,,\n1,2,3\n")), [[0, NAN, NAN], [1, 2, 3]])


def test_names_keep_their_spelling_and_give_up_their_units(read):
    recording = read("t,Left Tap (kPa),u[3],tap (left),q [m3/day],=1+1,T\n0,1,2,3,4,5,6\n")
    assert recording.names == ("Left Tap", "u[3]", "tap (left)", "q", "=1+1", "T")
    assert recording.units == ("kPa", "", "", "m3/day", "", "")
    assert read("t,tap (A),tap (V)\n0,1,2\n").names == ("tap (A)", "tap (V)")
    assert read("t,a,b\n[s],[m/s],1\n0,1,2\n").units == ("m/s", "1")


def test_a_column_of_text_is_left_out_with_a_warning(read):
    text = "time,a,status\n0,1,OK\n1,2,\n"
    with pytest.warns(EllidaWarning, match='"status" holds text, such as "OK"'):
        assert read(text).names == ("a",)
    assert table(read(text, ignore="Status")) == [[0, 1], [1, 2]]


def test_a_logger_may_have_its_own_marks_for_a_gap(read):
    recording = read("time,a,b\n0,-999.0,ERR\n1,2,err\n", missing=[-999, "ERR"])
    np.testing.assert_equal(table(recording), [[0, NAN, NAN], [1, 2, NAN]])


def test_a_comma_before_three_digits_is_settled_by_the_rest_or_by_the_user(read):
    assert table(read("time;a\n1;1,234\n2;0,5\n"))[0] == [1, 1.234]
    assert table(read("time;a\n1;1,234\n", decimal=",")) == [[1, 1.234]]
    assert table(read("time;a\n1;1,234\n", decimal=".")) == [[1, 1234]]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-03-01T12:00:00", "2024-03-01 12:00:01.5", 1.5),
        ("2024-03-01T12:00:00.000000001Z", "2024-03-01T12:00:00.000000004+00:00", 3e-9),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+0200", 1),
        ("2024-02-28", "2024-03-01", 2 * 86400),
        ("2024/3/1 9:00", "2024/3/1 10:30", 5400),
        ("12:00:00", "12:01:00.25", 60.25),
    ],
)
def test_dates_become_seconds_after_the_first(read, first, second, seconds):
    times = [row.time for row in read(f"timestamp,a\n{first},1\n{second},2\n").rows]
    assert times == [0, seconds]


def test_dates_may_have_an_origin_a_unit_and_a_format(read):
    text = "Date;Time;a\n02.03.2024;06:00:00;1\n"
    for origin in ("2024-03-01", datetime.date(2024, 3, 1), datetime.datetime(2024, 3, 1)):
        recording = read(text, time_format="%d.%m.%Y %H:%M:%S", origin=origin, time_unit="h")
        assert table(recording) == [[30, 1]]
        assert recording.origin == "2024-03-01T00:00:00"
    assert read("time,a\n2024-03-01 12:00:00.5Z,1\n").origin == "2024-03-01T12:00:00.5+00:00"


def test_times_in_another_unit_are_converted_only_on_request(read):
    text = "time_ms,a\n1500,1\n2000,2\n"
    with pytest.warns(EllidaWarning, match='times are in "ms"'):
        assert table(read(text))[0] == [1500, 1]
    assert table(read(text, time_unit="s"))[0] == [1.5, 1]
    assert table(read(text, time_scale=0.001, origin="first")) == [[0, 1], [0.5, 2]]


def test_unix_times_are_pointed_out_before_a_model_runs_for_fifty_years(read):
    text = "time,a\n1709294400,1\n1709294400.5,2\n"
    with pytest.warns(EllidaWarning, match="Unix time"):
        read(text)
    assert table(read(text, origin="first")) == [[0, 1], [0.5, 2]]


def test_a_spreadsheets_day_numbers_are_pointed_out(read):
    text = "time,a\n45720.25,1\n45720.5,2\n"
    with pytest.warns(EllidaWarning, match="spreadsheet's day number, for 2025-03-04"):
        read(text)
    assert table(read(text, origin="first", time_scale=86400)) == [[0, 1], [21600, 2]]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("4 Mar 2025 09:30", ["03-04T09:30"]),
        ("March 4, 2025 9:30 PM", ["03-04T21:30"]),
        ("04-Mar-25 09:30:00", ["03-04T09:30"]),
        ("04.03.2025", ["03-04T00:00", "04-03T00:00"]),
        ("3/4/25 9:30:00 PM", ["04-03T21:30", "03-04T21:30"]),
        ("14.03.2025 09:30:00.5", ["03-14T09:30"]),
        ("2025.03.04 09:30", ["03-04T09:30"]),
    ],
)
@pytest.mark.parametrize("heading", ["time", "Datum"])
def test_the_formats_that_a_refusal_suggests_read_the_date(read, heading, cell, meant):
    text = f"{heading};a\n{cell};1\n"
    with pytest.raises(InputError) as caught:
        read(text)
    patterns = re.findall(r'time_format = "(.*?)"', str(caught.value))
    assert [read(text, time_format=p).origin[:16] for p in patterns] == [f"2025-{m}" for m in meant]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a,T\n1,2\n3,4\n", [[0, 1, 2], [0.5, 3, 4]]),
        ("1,2\n# a remark\n\n3,4\n", [[0, 1, 2], [0.5, 3, 4]]),
        (",a,b\n0,1,2\n1,3,4\n", [[0, 1, 2], [0.5, 3, 4]]),
        ("Rig 2,\n,\na,b\nnan,nan\n1,\n,\n3,4\n", [[0.5, 1, NAN], [1.5, 3, 4]]),
        ('a\n1\n""\nNaN\n2\n\n', [[0, 1], [1.5, 2]]),
        ("a\n" + "1\n" * 1200, [[i / 2, 1] for i in range(1200)]),
    ],
    ids=range(6),
)
def test_with_an_interval_each_row_keeps_its_time(read, text, rows):
    np.testing.assert_equal(table(read(text, interval=0.5)), rows)


def test_an_interval_is_refused_where_it_could_mislead(read):
    with pytest.raises(InputError, match='"Time" looks like the time'):
        read("Time,a\n5,1\n", interval=1)
    assert table(read("Time,a\n5,1\n", interval=1, ignore="time")) == [[0, 1]]
    with pytest.raises(InputError, match="line 3 is blank"):
        table(read("a\n1\n\n2\n", interval=1))
    with pytest.raises(InputError, match="interval"):
        FileReader(interval=1, time="t")


def test_a_labview_measurement_file(read):
    text = (Path(__file__).parent / "inputs" / "two_channels.lvm").read_text()
    rows = [[0, 1.5, 2.5], [0.1, 1.6, 2.6], [0.2, 1.7, 2.7]]
    segment = text[text.index("Channels") :].replace("\n0.", "\n1.").replace("2.6", "2.6\tvalve 2")
    for variant in (text, text.replace(".", ","), text.replace("\t", ",")):
        assert read(variant).names == ("left", "right")
        assert table(read(variant)) == rows
    assert table(read(text + segment)) == rows + [[1 + t, *values] for t, *values in rows]


def test_labview_may_write_no_times_or_those_of_each_channel(read):
    def file(columns, *rows):
        top = ["LabVIEW Measurement", f"X_Columns,{columns}", "Channels,2", "Delta_X,0.5,0.5"]
        return "\n".join([*top, "***End_of_Header***", *rows])

    untimed = file("No", "X_Value,a,b,Comment", ",1,2", ",3,4,valve")
    with pytest.raises(InputError, match="Set interval to its Delta_X, on line 4"):
        read(untimed)
    assert table(read(untimed, interval=0.5)) == [[0, 1, 2], [0.5, 3, 4]]
    each = file("Multi", "X_Value,a,X_Value,b,Comment", "0,1,0,2", "0.5,3,0.5,4")
    for time in (None, "X_Value"):
        assert read(each, time=time).names == ("a", "b")
        assert table(read(each, time=time)) == [[0, 1, 2], [0.5, 3, 4]]
    with pytest.raises(InputError, match="line 9: the channels' times differ"):
        table(read(each + "\n1,5,2,6"))


@pytest.mark.parametrize("header", ["Datum;Uhrzeit", "Datum;Zeit", "Date;Heure", "Day;Time"])
def test_dates_and_clock_times_are_joined_under_any_names(read, header):
    text = f"{header};a\n04.03.2025;09:00;1\n04.03.2025;09:01;2\n05.03.2025;09:02;3\n"
    with pytest.raises(InputError, match='%Y %H:%M" if it is 4 March'):
        read(text)
    assert table(read(text, time_format="%d.%m.%Y %H:%M")) == [[0, 1], [60, 2], [86520, 3]]


def test_a_clock_time_beside_daily_readings_is_not_their_time(read):
    with pytest.warns(EllidaWarning, match='"sunrise" holds text'):
        recording = read("date,sunrise,a\n2025-03-04,06:40,1\n2025-03-05,06:38,2\n")
    assert table(recording) == [[0, 1], [86400, 2]]


def test_a_long_preamble_can_be_skipped(read):
    text = "a remark\n" * 1200 + "time,a\n0,1\n"
    with pytest.raises(InputError, match="first 1,000 lines"):
        read(text)
    assert [row.place for row in read(text, skip_lines=1200).rows] == ["line 1202"]


def test_a_time_column_of_another_name_is_assumed_aloud_or_chosen(read):
    with pytest.warns(EllidaWarning, match='Set time = "clock"'):
        assert read("clock,a\n1,2\n").names == ("a",)
    assert table(read("a,clock\n1,2\n", time="Clock")) == [[2, 1]]


def test_an_error_gives_the_file_line_column_value_and_remedy(read, tmp_path):
    with pytest.raises(InputError) as caught:
        table(read("# run 3\ntime;p07\n0;0,5\n\n1;0,31x\n"))
    assert str(caught.value) == (
        f'{tmp_path / "log.csv"}, line 5, column p07: "0,31x" is not a number. '
        "Leave the cell empty if the reading is missing."
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n2,1\n1,1\n", 'line 3, column time: the time goes backwards, from "2" to "1"'),
        ("time,a\n0,1\n,1\n", "line 3, column time: the time is missing"),
        ("time,a\nsoon,1.5\n1,1\n", 'line 2, column time: "soon" is not a number'),
        ("time,a\nsoon,1\n1,1\n", 'line 2, column time: "soon" is not a number'),
        ("time,a\n0,1\n1,valve open\n", "or the column under ignore"),
        ("time,a\n0,0.31x\n", 'line 2, column a: "0.31x"'),
        ("time,a\n0,0.5\n1,-inf\n", 'line 3, column a: "-inf" is infinite'),
        ("time,a\n0,0.5\n1,1e999\n", '"1e999" is infinite'),
        ("time,a\n0,0.5\n1,1_0\n", '"1_0" is not a number'),
        ("time,a\n0,0.5\n1,10²\n", '"10²" is not a number'),
        ("time,a\n0,0.5\n1,#DIV/0!\n", '"#DIV/0!" is not a number'),
        ("time,a,b\n0,1,2\n1,0.3", "line 3: the row has 2 cells.*cut off"),
        ("time,a,b\n0,1\n1,2,3\n", "line 2: the row has 2 cells"),
        ("time,a\n0,5,1,5\n", "line 2: the row has 4 cells.*decimal commas"),
        ("time,a,A\n0,1,2\n", 'line 1: two columns are named "A"'),
        ("time,,b\n0,1,2\n", "column 2 has values but no name"),
        ("time;a\n1;1,234\n", '"1,234" is ambiguous'),
        ("time;a\n0,5;1.234\n", '"1.234" is ambiguous'),
        ("time;a\n0.5;0,25\n", '"0,25" has a decimal comma'),
        ("time,a\n01/02/2024,1\n", "day and month could be in either order"),
        ("time,a\n2024-02-30,1\n", "is not an ISO date"),
        ("time,a\n2024-03-01T00:00Z,1\n2024-03-01T01:00,1\n", "line 3.*time zone"),
        ("time,timestamp,a\n0,1,2\n", "could each be the time"),
        (",clock,a\n0,0.5,1\n1,0.7,1\n", "only counts the rows"),
        ('time,a\n0,"1\n', "line 2: a quote is never closed"),
        ("time\n0\n1\n", "no column of readings"),
        ("time,a\n", "no rows of numbers"),
        ("", "is empty"),
    ],
)
def test_a_faulty_recording_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        table(read(text))


def test_a_late_value_in_an_unnamed_column_is_not_passed_over(read):
    text = "time,a,\n" + "".join(f"{i},1,\n" for i in range(300)) + "300,1,5\n"
    with pytest.raises(InputError, match="line 302"):
        table(read(text))


@pytest.mark.parametrize(
    "options",
    [
        {"separator": "ab"},
        {"decimal": ";"},
        {"time_unit": "year"},
        {"time_scale": 0},
        {"skip_lines": -1},
        {"missing": [[1]]},
        {"origin": [1]},
    ],
)
def test_a_wrong_setting_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FileReader(**options)


class Typist(io.RawIOBase):
    """Gives one line for each read, and counts them."""

    def __init__(self, lines):
        self.lines, self.given = lines, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        line = "".join(self.lines[self.given : self.given + 1]).encode()
        self.given += 1
        buffer[: len(line)] = line
        return len(line)


@pytest.mark.parametrize("end", ["\n", "\r"])
@pytest.mark.parametrize("top", [[], ["Rig 2", "time,a,b", "s,Pa,Pa"]])
def test_standard_input_gives_each_row_before_the_next_is_read(monkeypatch, top, end):
    typist = Typist([line + end for line in [*top, "0,1,2", "1,3,", "2,4,5"]])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(typist)))
    rows = FileReader().read("-").rows
    assert [(row.time, typist.given - len(top)) for row in rows] == [(0, 1), (1, 2), (2, 3)]


def test_memory_does_not_grow_with_the_length_of_a_file(read):
    def peak(rows):
        recording = read("time,a,b\n" + "".join(f"{i},{i / 7},{i / 3}\n" for i in range(rows)))
        tracemalloc.start()
        assert sum(1 for _ in recording.rows) == rows
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(30_000) < 1.5 * peak(5000)


def test_the_viscous_patch_recording_is_what_numpy_reads(data):
    path = data("viscous_patch") / "pressure.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table(FileReader().read(path)), expected)
