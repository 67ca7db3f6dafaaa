import numpy as np
import pytest
import xarray as xr

from da_core import InputError, export

RESULT = xr.Dataset(
    {
        "lost": ("time", [True, False]),
        "mean": (("state", "time"), [[1.0, 2.0], [3.0, np.nan]]),
        "mean_a": ("time", [5, 6]),
        "ensemble": (("member", "state"), [[0.5, 1.5]]),
        "rmse": 0.25,
    },
    {"time": [0.1, 0.2], "state": ["a", "=b"]},
)


@pytest.mark.parametrize(
    ("variables", "lines"),
    [
        (None, ["time,mean_a,mean_=b,lost,mean_a_", "0.1,1.0,3.0,1,5", "0.2,2.0,,0,6"]),
        (["ensemble"], ["member,ensemble_a,ensemble_=b", "0,0.5,1.5"]),
        (
            ["ensemble", "mean"],
            ["state,ensemble_0,mean_0.1,mean_0.2", "a,0.5,1.0,2.0", "'=b,1.5,3.0,"],
        ),
        (["rmse"], ["row,rmse", "0,0.25"]),
    ],
)
def test_a_row_runs_along_the_dimension_that_the_variables_share(tmp_path, variables, lines):
    export(RESULT, tmp_path / "a.csv", variables=variables)
    assert (tmp_path / "a.csv").read_text().split() == lines


def test_variables_that_share_no_dimension_are_refused(tmp_path):
    with pytest.raises(InputError, match="share no dimension"):
        export(RESULT, tmp_path / "a.csv", variables=["rmse", "mean"])
