import numpy as np
import pytest

from da_core import Experiment, InputError
from da_core.experiments.setup import set_up
from da_plugins.elliptic import FieldSurvey, boreholes

LINE = [[0, 0], [2, 0], [4, 0], [6, 0]]


def test_repeats_and_reciprocals_share_a_group():
    rows = [[1, 4, 2, 3], [1, 2, 3, 4], [3, 2, 1, 4], [1, 4, 2, 3], [1, 0, 2, 3], [2, 3, 0, 1]]
    groups = FieldSurvey(LINE, rows).reciprocal_groups
    assert [np.flatnonzero(groups == group)[0] for group in groups] == [0, 1, 0, 0, 4, 4]


def test_a_survey_under_level_ground_is_a_field_survey():
    level = boreholes([0.0, 1.0], [-1.0, -2.0])
    general = FieldSurvey(level.electrodes, level.quadrupoles, [[5.0, 0.0]])
    assert isinstance(level, FieldSurvey)
    assert level.half_space() == pytest.approx(general.half_space())


def test_chargeabilities_need_a_row_for_each_time():
    with pytest.raises(InputError, match=r"\(2, 1\)"):
        FieldSurvey(LINE, [[1, 4, 2, 3]], chargeability=[3.0], times=[0, 1])


def test_an_experiments_table_of_electrodes_comes_in_metres(tmp_path):
    (path := tmp_path / "e.csv").write_text("x [cm],z [cm]\n0,0\n200,0\n400,0\n600,0\n")
    survey = {
        "use": "elliptic.field-survey",
        "electrodes": str(path),
        "quadrupoles": [[1, 4, 2, 3]],
    }
    operator = set_up(Experiment.load("elliptic.ground", {"survey": survey})).operator
    assert operator.survey.electrodes.tolist() == LINE
