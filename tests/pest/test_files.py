import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from da_core import EllidaWarning, InputError
from da_plugins.pest import Control, parameter_prior, simulator
from da_plugins.pest.covariance import read_covariance
from da_plugins.pest.instructions import read_instructions
from da_plugins.pest.templates import written
from tests.pest import case

STATE = np.array([1.3, -0.7, 0.123456789])


def assert_is_the_case(path):
    control = Control(path)
    assert control.parameters.state_names == ("k", "rch", "s")
    found = simulator(control).observe([STATE], 0.0)[0]
    np.testing.assert_allclose(found, (case.SLOPES @ STATE + case.CONSTANTS)[[0, 1, 2, 4]], 1e-8)
    np.testing.assert_allclose(control.targets.weights, [10, 5, 2, 0])
    np.testing.assert_allclose(control.equations.rows.toarray(), case.SLOPES[3:4])
    assert (control.equations.values, control.equations.std) == (0.4, 0.25)


@pytest.mark.parametrize("version", [1, 2])
def test_log_fixed_and_tied_parameters_reach_the_model_scaled_and_offset(version):
    path = case.write(version)
    Path("model.out").write_text("stale")
    before = {each: each.read_bytes() for each in Path().iterdir()}
    assert_is_the_case(path)
    assert {each: each.read_bytes() for each in Path().iterdir()} == before


@pytest.mark.parametrize("version", [1, 2])
def test_files_as_people_save_them_give_the_same(version):
    path = case.write(version)
    if version == 1:
        case.edit(path, "1000   g  1  0  1\nrch", "1.0D+03 g 1 0 # Leitfähigkeit\n\nRCH")
        case.edit(path, "log(k) - 2.0", "LOG(K)\n& - 2.0D0")
        case.edit(path, "model.ins model.out", '".\\model.ins" model.out')
        case.edit(path, "* observation groups\nheads\nflows\nregul", "* observation groups")
    else:
        case.edit("case.par_data.csv", ",", ", ")
    case.edit(path, "pcf", "# für PEST++\n\npcf")
    for each in Path().iterdir():
        if each.suffix != ".awk":
            encoding = "cp1252" if each.suffix == ".pst" else "utf-8-sig"
            each.write_text(each.read_text(), encoding, newline="\r\n")
    assert_is_the_case(path)


def test_the_model_may_lie_beside_the_control_files_folder_and_its_program_beyond():
    path = case.write()
    Path("../site/pest").mkdir(parents=True)
    Path("../site/model").mkdir()
    case.edit(path, "model.tpl model.in", "model.tpl ../model/model.in")
    case.edit(path, "model.awk model.in", "../../case/model.awk ../model/model.in")
    for name in ("case.pst", "model.tpl", "model.ins"):
        Path(name).rename(f"../site/pest/{name}")
    assert_is_the_case("../site/pest/case.pst")
    assert not list(Path("../site/model").iterdir())


def test_the_options_of_pest_plus_plus_are_listed_once():
    path = case.write()
    case.edit(
        path, "* observation data", "++parcov(absent.cov) ies_num_reals(9)\n* observation data"
    )
    with pytest.warns(EllidaWarning, match="parcov, ies_num_reals") as caught:
        assert_is_the_case(path)
    assert len(caught) == 1


def test_an_observation_that_is_a_limit_has_no_misfit_while_it_is_kept():
    path = case.write()
    case.edit(path, "24.0  2   flows", "24.0 2 less_than_flow")
    with pytest.warns(EllidaWarning, match="less_than_flow"):
        model = simulator(Control(path))
    assert model.observe([[1, 2, 0], [1, 1, 0]], 0.0)[:, 2].tolist() == [24, 25]


@pytest.mark.parametrize(
    ("version", "file", "old", "new", "place", "offending"),
    [
        (1, "case.pst", "model.tpl", "gone.tpl", "case.pst, line 32", "gone.tpl"),
        (2, "case.tplfile_data.csv", "model.tpl", "gone.tpl", "data.csv, line 2", "gone.tpl"),
        (1, "case.pst", "relative  2 ", "relative  4.5 ", "case.pst, line 15", "4.5"),
        (2, "case.par_data.csv", "relative,2.0", "relative,4.5", "data.csv, line 3", "4.5"),
        (2, "case.par_data.csv", "2.0,-2.0,4.0", "2.0,,4.0", "data.csv, line 3", "PARLBND"),
        (1, "case.pst", "10     0.1", "10     0.0", "case.pst, line 14", "above 0"),
        (1, "case.pst", "fixed ", "fixd ", "case.pst, line 18", "fixd"),
        (1, "case.pst", "k_tied k\n", "k_tied depht\n", "case.pst, line 16", "depht"),
        (1, "case.pst", "h2    5.1", "h1    5.1", "case.pst, line 26", "h1"),
        (1, "case.pst", "5.1   5", "5.1   five", "case.pst, line 26", "five"),
        (1, "case.pst", "5.1   5", "5.1   -5", "case.pst, line 26", "-5"),
        (1, "case.pst", "\nheads\n", "\nheads heads.cov\n", "case.pst, line 21", "heads.cov"),
        (1, "case.pst", "log(k)", "k", "case.pst, line 35", "log(k)"),
        (1, "model.tpl", " rch ", " rhc ", "model.tpl, line 3", "rhc"),
        (1, "model.tpl", "~     k      ~", "~k~", "model.tpl, line 2", "3 characters"),
        (1, "model.tpl", "~     s      ~", "0.5", "case.pst, line 17", " s"),
        (1, "model.ins", "!h2!", "!h3!", "model.ins, line 3", "h3"),
        (1, "model.ins", " !h2!", "", "case.pst, line 26", "h2"),
        (1, "model.ins", "l1", "l1 q", "model.ins, line 3", "'q'"),
        (1, "model.ins", "@flow=@", "@flux=@", "model.ins, line 4", "flux="),
        (1, "model.ins", "@flow=@", "@flow@", "model.ins, line 4", "'=2"),
        (1, "model.ins", "l1 !h1!", "l1 !dum! !h1!", "model.ins, line 3", "h2"),
        (1, "case.pst", " awk ", " akw ", "case.pst, line 30", "akw"),
    ],
)
def test_a_fault_names_its_file_and_line_after_one_run_at_most(
    version, file, old, new, place, offending
):
    path = case.write(version)
    case.edit(file, old, new)
    with pytest.raises(InputError) as caught:
        simulator(Control(path), folder="../failed").observe(np.outer([1, 0.9, 0.8], STATE), 0.0)
    assert re.search(rf"{place}\b", str(caught.value))
    assert offending in str(caught.value)
    assert len(case.runs()) <= 1


def test_a_dry_forecast_is_missing_and_a_dry_observation_fails_the_run():
    path = case.write()
    case.edit("model.awk", 'k - 3 * v["s"]', "-1e30")
    case.edit("model.awk", 'k + v["rch"]', "(k > 2 ? -1e30 : 1)")
    model = simulator(Control(path), folder="../failed")
    with pytest.warns(EllidaWarning, match="h1"):
        found = model.observe([[1, 0, 0], [2.5, 0, 0]], 0.0)
    assert np.isnan(found).tolist() == [[False, False, False, True], [True] * 4]


@given(st.floats(-1e30, 1e30), st.integers(8, 25))
def test_a_field_is_filled_with_as_many_digits_as_fit(value, width):
    text = written(value, width)
    assert len(text) <= width
    assert "." in text
    digits = width - 7
    assert float(text) == pytest.approx(value, rel=max(10.0 ** (1 - digits), 1e-16), abs=0)


def test_a_small_step_shows_in_a_field_13_wide_and_rounding_stays_within_the_bounds():
    assert float(written(20 + 1e-9, 13)) == 20 + 1e-9
    assert float(written(1.23456, 5, 1.23456, 2)) == 1.235
    assert float(written(1.23451, 5, 0, 1.23451)) == 1.234
    assert float(written(1.23441, 5, 1.23441, 2)) == 1.235


OUTPUT = """\
 TIME 1 HEAD 0.5
 TIME 2 FLOW 7.0
 TIME 2 HEAD  1.5D+00  12.5 3.3-111
a,2.25,(3.5)
12345678 19.5  19.5 6.0
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("$TIME 2$ $HEAD$ !a! !dum! !b!", ["1.5D+00", "3.3-111"]),
        ("l2 w w w w !a!\n\nl1 t23\n& !b!", ["7.0", "12.5"]),
        ("l4 $,$ !a! $($ !b! $)$", ["2.25", "3.5"]),
        ("l4 !dum! !a!\nL1 [B]3:6", ["2.25", "3456"]),
        ("l5 (a)17:18 !b!", ["19.5", "6.0"]),
    ],
)
def test_each_instruction_reads_what_the_manual_of_pest_says(text, expected):
    Path("x.ins").write_text(f"pif $\n{text}\n")
    Path("x.out").write_text(OUTPUT)
    assert read_instructions(Path("x.ins")).read(Path("x.out")) == dict(
        zip("ab", expected, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "output"), [("l1 !a! !b!", "1,5 2,25"), ("l1 $,$ !a!", "1,,2.0"), ("l2 !a!", "1.0\n")]
)
def test_no_other_number_is_taken_for_the_one_that_is_meant(text, output):
    Path("x.ins").write_text(f"pif $\n{text}\n")
    Path("x.out").write_text(output)
    with pytest.raises(ValueError, match=r"x\.ins, line 2"):
        read_instructions(Path("x.ins")).read(Path("x.out"))


@pytest.mark.parametrize("suffix", ["cov", "jcb", "unc"])
def test_a_small_covariance_that_pyemu_wrote_is_read_in_the_states_order(suffix):
    import pyemu

    matrix = 1e-8 * np.array([[4.0, 1, 0, 0], [1, 9, 0, -2], [0, 0, 1, 0], [0, -2, 0, 3]])
    cov = pyemu.Cov(matrix.copy(), names=["s", "k", "depth", "rch"])
    {"cov": cov.to_ascii, "jcb": cov.to_binary, "unc": cov.to_uncfile}[suffix](f"prior.{suffix}")
    found = read_covariance(Path(f"prior.{suffix}"), ["k", "rch", "s"])
    np.testing.assert_allclose(found, matrix[np.ix_([1, 3, 0], [1, 3, 0])])
    with pytest.raises(InputError, match="absent"):
        read_covariance(Path(f"prior.{suffix}"), ["k", "absent"])


def test_an_uncertainty_file_joins_its_blocks():
    Path("D.mat").write_text("2 2 -1\n1.0 2.0\n* row and column names\nK\nrch\n")
    Path("p.unc").write_text(
        "START STANDARD_DEVIATION\nstd_multiplier 2\ns 0.5\nEND STANDARD_DEVIATION\n"
        'START COVARIANCE_MATRIX\nfile "D.mat"\nvariance_multiplier 3\nEND COVARIANCE_MATRIX\n'
    )
    assert read_covariance(Path("p.unc"), ["k", "rch", "s"]).tolist() == [3, 6, 1]


def test_the_priors_draws_heed_the_bounds_and_the_prior_information():
    draws = parameter_prior(Control(case.write())).sample(2000, np.random.default_rng(0))
    assert ((draws >= case.LOWER) & (draws <= case.UPPER)).all()
    misses = draws @ case.SLOPES[3] - 0.4
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(0.25, rel=0.1)
