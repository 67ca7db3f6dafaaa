import pytest

from da_core import Experiment, InputError, run

ROWS = "time,incidence,u04 [{}],l04 [{}]\n0,5,1,2\n1,{},1,2\n"


@pytest.mark.parametrize(
    ("text", "settings", "culprit"),
    [
        (ROWS.format("-", "-", -999), {}, "-999"),
        (ROWS.format("-", "-", 365), {}, "365"),
        (ROWS.format("mmH2O", "mmH2O", 6), {}, "mmH2O"),
        (ROWS.format("Pa", "kPa", 6), {"observations.dynamic_pressure": 9.0}, "kPa"),
        (ROWS.format("-", "-", 6), {"wing.vortices": 100_000}, "100000"),
    ],
)
def test_what_cannot_be_a_wing_is_named(tmp_path, text, settings, culprit):
    (path := tmp_path / "run.csv").write_text(text)
    with pytest.raises(InputError, match=culprit):
        run(Experiment.load("vortex.wing", {"observations.file": str(path), **settings}))
