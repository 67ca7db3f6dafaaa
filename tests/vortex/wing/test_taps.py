import numpy as np
import pytest

from da_core import EllidaWarning, InputError
from da_plugins.vortex import TapReader, Taps

TAPS = Taps([0.1, 0.1, 0.5, 0.51, 0.8], ["u1", "l1", "U_2", "L_2", "rear"])


def read(tmp_path, text, **options):
    (path := tmp_path / "run.csv").write_text(text)
    recording = TapReader(taps=TAPS, **options).read(path)
    return recording.names, np.array([row.values for row in recording.rows])


def test_pairs_become_jumps_and_other_columns_pass(tmp_path):
    text = "time,l1,angle,u1,u_2,l_2,rear\n0,10,7,-30,-4,2,8\n1,10,9,,-4,4,6\n"
    names, values = read(tmp_path, text, dynamic_pressure=2.0)
    assert names == ["l1-u1", "L_2-U_2", "rear", "angle"]
    np.testing.assert_array_equal(values, [[20, 3, 4, 7], [np.nan, 4, 3, 9]])
    np.testing.assert_allclose(TAPS.positions, [0.1, 0.505, 0.8])


def test_a_column_may_hold_a_pairs_jump_or_be_absent(tmp_path):
    _, values = read(tmp_path, "time,l1-u1\n0,3\n")
    np.testing.assert_array_equal(values, [[3, np.nan, np.nan]])
    with pytest.warns(EllidaWarning, match="u1 but not l1"):
        read(tmp_path, "time,u1,rear\n0,3,1\n")


@pytest.mark.parametrize(
    ("text", "named"),
    [("time,p1,p2\n0,1,2\n", "l1 and u1"), ("time,u1 (Pa),l1 (Pa)\n0,1,2\n", "dynamic_pressure")],
)
def test_a_file_that_cannot_give_the_jump_is_refused(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("x", "names", "named"),
    [
        ([0.2, 1.3], ["a", "b"], "b is at x = 1.3"),
        ([0.0], None, "x = 0"),
        ([0.2, 0.3], ["u1", "l2"], "u1 has no partner"),
        ([0.2, 0.3], ["u1", "l1"], "0.2 and 0.3"),
        ([0.2, 0.3], ["a", "A"], "different names"),
    ],
)
def test_taps_that_make_no_sensor_are_refused(x, names, named):
    with pytest.raises(InputError, match=named):
        Taps(x, names)
