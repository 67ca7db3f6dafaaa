import contextlib
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_core import EllidaWarning, InputError
from da_plugins.elliptic import FieldReader
from tests.elliptic.surveys import writers

pytestmark = pytest.mark.filterwarnings("ignore:.*is taken to be followed by")

FORMATS = ("unified", "res2dinv", "syscal", "sting", "lund", "lippmann", "ohmpi", "protocol")
SHAPES = {"res2dinv": ("level", "hill"), "lund": ("level",)}
SPELLINGS = [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", ",")]


def written(folder, name, truth, rng, spelling, damage=lambda text: text):
    """The reader for a file of this format, which is a.dat."""
    separator, mark = spelling
    text = writers.saved(getattr(writers, name)(truth, rng), separator, mark)
    if name == "ohmpi" and separator == "  ":
        text = text.replace("cmd_id", "")  # Blanks cannot show an empty cell.
    (folder / "a.dat").write_text(damage(text), encoding=rng.choice(["utf-8", "utf-16"]))
    if name not in ("ohmpi", "protocol"):
        return FieldReader(vertical="z")
    (folder / "e.csv").write_text(writers.saved(writers.table(truth, rng), separator, mark))
    return FieldReader(vertical="z", electrodes=folder / "e.csv")


@pytest.mark.parametrize("name", FORMATS)
def test_one_survey_comes_back_from_every_format(tmp_path, name):
    rng = np.random.default_rng(FORMATS.index(name))
    for spelling in SPELLINGS:
        for shape in SHAPES.get(name, ("level", "hill", "grid")):
            truth = writers.drawn(rng, shape)
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "(?!.*followed by)", EllidaWarning)
                recording = written(tmp_path, name, truth, rng, spelling).read(tmp_path / "a.dat")
            survey, (row,) = recording.tables["survey"], recording.rows
            axes = slice(None, None, 1 if shape == "grid" else 2)
            assert survey.electrodes == pytest.approx(truth.points[:, axes], abs=1e-4)
            assert survey.quadrupoles.tolist() == truth.quadrupoles.tolist()
            assert np.exp(row.values) == pytest.approx(np.abs(truth.resistances))
            assert row.noise_std == pytest.approx(truth.errors)
            if name in ("lund", "ohmpi"):
                assert survey.chargeability is None
            else:
                assert survey.chargeability[0] == pytest.approx(truth.chargeabilities)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("fault", ["shared electrode", "word", "surplus cell"])
def test_a_bad_row_is_left_out_and_named(tmp_path, name, fault):
    rng = np.random.default_rng(0)
    truth = writers.drawn(rng, "level")
    truth.errors[7], truth.resistances[7], truth.quadrupoles[7] = 0.1, 12345.0, (1, 4, 2, 3)
    if fault == "shared electrode":
        truth.quadrupoles[7, 2] = 1
    lines = []

    def damage(text):
        reading = re.search(r"\t(1\.?2\.?345|6\.?1\.?7\.?25)[0e+]*\d?\t", text)  # As R, or as U.
        lines.append(text.count("\n", 0, at := reading.end() - 1))
        return text[:at] + {"word": "x", "surplus cell": "\t7\t7"}.get(fault, "") + text[at:]

    reader = written(tmp_path, name, truth, rng, ("\t", "."), damage)
    with pytest.warns(EllidaWarning, match=f"1 of 12 rows.*line {lines[-1] + 1} "):
        (row,) = reader.read(tmp_path / "a.dat").rows
    kept = np.exp(row.values[~np.isnan(row.values)])
    assert kept == pytest.approx(np.abs(np.delete(truth.resistances, 7)))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    name=st.sampled_from(FORMATS),
    place=st.floats(0, 1),
    lost=st.sampled_from([0, 1, 4, 60, 9999]),
    added=st.text('0129e-.,;#/ \t\nna"', max_size=5),
)
def test_any_damage_gives_a_survey_or_an_input_error(tmp_path_factory, name, place, lost, added):
    def damage(text):
        at = int(place**2 * len(text))
        return text[:at] + added + text[at + lost :]

    folder, rng = tmp_path_factory.getbasetemp(), np.random.default_rng(0)
    reader = written(folder, name, writers.drawn(rng, "level"), rng, (",", "."), damage)
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", EllidaWarning)
        recording = reader.read(folder / "a.dat")
        assert len(recording.rows[0].values) == len(recording.tables["survey"].quadrupoles)
