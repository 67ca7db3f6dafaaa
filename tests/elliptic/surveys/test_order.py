import numpy as np
import pytest

from da_core import InputError
from da_plugins.elliptic import FieldReader, SurveyReader
from tests.elliptic.surveys import writers

TEXT = "4\n#x z\n0 0\n2 0\n4 0\n6 0\n1\n#a b m n r\n1 4 2 3 8\n"


def read(folder, names, reader=FieldReader, **settings):
    for name in names.split():
        (folder / f"{name}.dat").write_text(TEXT)
    rows = reader(**settings).read(folder / "*.dat").rows
    return " ".join(row.place.removesuffix(".dat") for row in rows), [row.time for row in rows]


@pytest.mark.parametrize(
    "names",
    [
        "t9 t10 t11",
        "a b c",
        "1_before 2_after",
        "day1_h18 day2_h06",
        "wet_2024-02-28 dry_2024-03-05",
        "line_28.02.2024 line_05.03.2024 line_02.04.2024",
        "12-30-2023 01-02-2024",
        "28022024 05032024",
        "5Feb2024 3Mar2024",
        "240228 240305",
    ],
)
@pytest.mark.parametrize("reader", [FieldReader, SurveyReader])
def test_a_series_is_in_the_order_of_time(tmp_path, names, reader):
    assert read(tmp_path, names, reader)[0] == names


@pytest.mark.parametrize(
    "names",
    ["2024-03-05 baseline", "after before", "feb jan", "05.03.24 28.02.24", "t0.5 t0.25", "s s_2"],
)
def test_an_order_that_is_in_doubt_is_asked_for(tmp_path, names):
    with pytest.raises(InputError, match=r"observations\.order"):
        read(tmp_path, names)
    assert read(tmp_path, names, order="name") == (names, [0, 1])


def test_day_and_month_are_asked_for(tmp_path):
    with pytest.raises(InputError, match="day-first"):
        read(tmp_path, "01.03.2024 02.01.2024")
    assert read(tmp_path, "", order="day-first") == ("02.01.2024 01.03.2024", [0, 59 * 86400])
    assert read(tmp_path, "", order="month-first") == ("01.03.2024 02.01.2024", [0, 29 * 86400])


def test_an_instruments_clock_orders_files_and_their_chargeabilities(tmp_path):
    rng = np.random.default_rng(0)
    truth = writers.drawn(rng, "level")
    for name, hour in (("before", 1), ("after", 3)):
        lines = writers.sting(truth._replace(chargeabilities=np.full(12, float(hour))), rng)
        (tmp_path / name).write_text(writers.saved(lines, ",", ".").replace("09:", f"0{hour}:"))
    recording = FieldReader(every=5).read(tmp_path / "*")
    survey = recording.tables["survey"]
    assert [row.time for row in recording.rows] == survey.times.tolist() == [0, 7200]
    assert survey.chargeability == pytest.approx(np.outer([1, 3], np.ones(3)))
