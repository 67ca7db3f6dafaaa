import os
import warnings

import numpy as np
import pytest

from da_core import (
    EllidaWarning,
    ExternalOperator,
    FilterError,
    FunctionOperator,
    GaussianNoise,
    InputError,
    Observation,
    StaticModel,
    assimilate,
)
from da_core.derivatives.differences import coarse_differences
from da_core.programs.digits import PrintedDigits
from da_core.testing import check_operator
from da_plugins.enkf import ESMDA, ETKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the simulators are shell scripts")

ENSEMBLE = np.random.default_rng(0).normal([1.0, 0.5], 0.3, (6, 2))


def heads(state):
    return [state[1] + np.exp(-state[0]), state[1] + 2 * np.exp(-state[0]), state[0] * state[1]]


def simulator(folder, digits=15, guard="0", **options):
    """`heads` as a program, which notes each run and fails where `guard` holds."""
    code = f"""{{ x[NR] = $1 }} END {{ print x[1], x[2] >> "{folder}/runs"; fflush()
        if ({guard}) exit 3
        f = "%.{digits}g "; e = exp(-x[1])
        printf f f f, x[2] + e, x[2] + 2 * e, x[1] * x[2] > "output.txt" }}"""
    return ExternalOperator(["awk", code, "input.txt"], folder / "members", **options)


def runs(folder):
    return (folder / "runs").read_text().splitlines()


def calibrated(operator, scheme, ensemble=ENSEMBLE):
    observation = Observation(0, heads([1.204, 0.4]), operator, GaussianNoise(std=0.002))
    return assimilate(StaticModel(), scheme, ensemble, [observation])


def test_a_program_of_four_digits_is_calibrated_like_its_function(tmp_path):
    result = calibrated(simulator(tmp_path, digits=4), ExtendedKalman(iterations=4))
    exact = calibrated(FunctionOperator(heads), ExtendedKalman(iterations=4))
    np.testing.assert_allclose(result["mean"][0], [1.204, 0.4], atol=0.003)
    np.testing.assert_allclose(result["spread"], exact["spread"], rtol=0.05)
    assert not list((tmp_path / "members").iterdir())


@pytest.mark.parametrize("form", ["{:.4g}", "{:.3f}", "{:.6e}", "{!r}"])
@pytest.mark.parametrize("state", [[1.3, 0.7], [0.0, 2e-4], [2.0, 350.0]])
def test_steps_suit_the_digits_and_the_sizes(form, state):
    def evaluate(states):
        values = np.array([[np.exp(a) + np.log(b), 3 * a - np.log(b)] for a, b in states])
        rounded = np.vectorize(lambda x: float(form.format(float(x))))(values)
        digits = {"{:.4g}": 3, "{:.6e}": 6, "{!r}": 16}.get(form)
        places = -3 + 0 * values if digits is None else np.floor(np.log10(abs(values))) - digits
        printed.note(rounded, 10.0**places)
        return rounded

    state, printed = np.array(state), PrintedDigits()
    with np.errstate(invalid="ignore"):
        slopes = coarse_differences(evaluate, state, evaluate(state[None])[0], printed.resolution).T
    exact = [[np.exp(state[0]), 3], [1 / state[1], -1 / state[1]]]
    np.testing.assert_allclose(slopes, exact, rtol=0.03)


def test_given_steps_cost_one_run_each_and_no_run_is_made_twice_in_a_cycle(tmp_path):
    result = calibrated(simulator(tmp_path, step=1e-6), ExtendedKalman(iterations=2))
    assert result["iterations"] == 2
    assert len(runs(tmp_path)) == 2 * (1 + 2) + 1


def test_a_matrix_of_steps_gives_the_jacobian_along_its_rows(tmp_path):
    direction = np.array([0.6, 0.8])
    found = simulator(tmp_path, step=[1e-6 * direction]).jacobian(ENSEMBLE[:1], 0.0)[0]
    exact = FunctionOperator(heads).jacobian(ENSEMBLE[:1], 0.0)[0]
    np.testing.assert_allclose(found, exact @ np.outer(direction, direction), rtol=1e-5)
    assert len(runs(tmp_path)) == 2


@pytest.mark.parametrize("step", [None, 1e-5])
def test_at_the_edge_of_the_programs_range_differences_go_the_other_way(tmp_path, step):
    state = np.array([[1.0, 0.5]])
    found = simulator(tmp_path, guard="x[1] > 1", step=step).jacobian(state, 0.0)
    np.testing.assert_allclose(found, FunctionOperator(heads).jacobian(state, 0.0), rtol=0.01)


def test_the_runs_of_a_jacobian_go_side_by_side(tmp_path):
    meet = 'touch "$0/$$"; while [ $(ls "$0" | wc -l) -lt 4 ]; do sleep 0.02; done'
    script = f"if grep -q 1.5 input.txt; then {meet}; fi; cp input.txt output.txt"
    operator = ExternalOperator(["sh", "-c", script, tmp_path], workers=4, timeout=30, step=0.5)
    assert (operator.jacobian(np.ones((1, 4)), 0.0) == np.eye(4)).all()


@pytest.mark.parametrize("step", [None, [[1e-3, 1e-3]]])
def test_it_passes_the_conformance_check_with_few_digits(tmp_path, step):
    check_operator(simulator(tmp_path, digits=6, step=step), ENSEMBLE[:2])


def test_a_failed_member_is_replaced(tmp_path):
    with pytest.warns(EllidaWarning, match="Member 6: it ended with status 3"):
        result = calibrated(simulator(tmp_path, guard="x[1] > 9"), ETKF(), [*ENSEMBLE, [10, 0]])
    assert result["replaced"] == 1


def test_in_esmda_a_member_skips_an_update_after_which_its_program_fails(tmp_path):
    operator = simulator(
        tmp_path, guard=f'system("[ $(wc -l < {tmp_path}/runs) -ne 9 ]")', workers=1
    )
    with pytest.warns(EllidaWarning) as caught:
        result = calibrated(operator, ESMDA(4, growth=3))
    assert any("ESMDA: 1 of 6" in str(warning.message) for warning in caught)
    assert len(runs(tmp_path)) == 4 * 6 + 1
    np.testing.assert_allclose(result["mean"][0], [1.204, 0.4], atol=0.05)


@pytest.mark.parametrize("scheme", [ETKF(), ESMDA(), HybridEnKF(), ExtendedKalman()])
@pytest.mark.parametrize("names", [None, ["a", "b", "c"]])
def test_when_every_run_crashes_the_error_gives_a_log(tmp_path, scheme, names):
    with warnings.catch_warnings(action="ignore"), pytest.raises(FilterError) as caught:
        calibrated(simulator(tmp_path, guard="1", sensor_names=names), scheme)
    assert caught.value.kind == "program"
    assert any(str(log) in str(caught.value) for log in tmp_path.glob("members/*/log.txt"))


def templated(folder, text):
    (folder / "deck").mkdir(exist_ok=True)
    (folder / "deck" / "in.dat.ellida").write_text(text)
    command = ["cp", "in.dat", "output.txt"]
    return ExternalOperator(command, folder / "runs", template=folder / "deck", state_names=["k"])


def test_a_template_is_filled_with_the_state(tmp_path):
    operator = templated(tmp_path, '{{ state[0] }} {{ "%.2f" % exp(k) }} {{ time }}')
    assert operator.observe([[1 / 3]], 7.0).tolist() == [[1 / 3, 1.4, 7.0]]


def test_a_fault_in_a_template_is_given_its_line(tmp_path):
    with pytest.raises(InputError, match=r"in\.dat\.ellida, line 2: 'kk'"):
        templated(tmp_path, "1\n{{ kk }}").observe([[1.0]], 0.0)
    assert not list((tmp_path / "runs").iterdir())


def test_a_state_that_a_template_cannot_take_fails_alone(tmp_path):
    with pytest.warns(EllidaWarning, match="Member 0"):
        readings = templated(tmp_path, "{{ log(k) }}").observe([[-1.0], [1.0]], 0.0)
    np.testing.assert_equal(readings, [[np.nan], [0.0]])


@pytest.mark.parametrize("step", [0, [1, -1], [[1, 1], [2, 2]], [1, 1, 1]])
def test_wrong_steps_are_refused(tmp_path, step):
    with pytest.raises(InputError, match="step"):
        simulator(tmp_path, step=step).jacobian(ENSEMBLE, 0.0)


def printing(text, tmp_path, **options):
    """An operator whose program always writes this."""
    (tmp_path / "text").write_text(text)
    return ExternalOperator(["cp", tmp_path / "text", "output.txt"], tmp_path / "runs", **options)


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("3.3-111 -1.5D+03 .5+100", None, [3.3e-111, -1500, 5e99]),
        ("1.5,2.25\n3, 4", None, [1.5, 2.25, 3, 4]),
        ("1,2,3", None, [1, 2, 3]),
        ("1,5 2,25", "ab", [1.5, 2.25]),
        ("1,5;-2,5E-01", "ab", [1.5, -0.25]),
        ("1,5 2,25", "abcd", [1, 5, 2, 25]),
        ("1,234.5 7.5", "ab", [1234.5, 7.5]),
        ("1.989e30 -999.5 999.99", None, [1.989e30, -999.5, 999.99]),
    ],
)
def test_numbers_are_read_as_programs_print_them(text, names, expected, tmp_path):
    operator = printing(text, tmp_path, sensor_names=names and list(names))
    assert operator.observe([[0.0]], 0.0).tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "offending"),
    [
        ("1,5 2,25", "1,5"),
        ("1,234.5\n7.5", "1,234.5"),
        ("17.2 -1.000000E+30", "-1.000000E+30"),
        ("1.00000002E+30", "1.00000002E+30"),
        ("3.4028235e38", "3.4028235e38"),
        ("-9999.00 1", "-9999.00"),
    ],
)
def test_a_doubtful_comma_or_a_marker_of_no_value_fails_the_run(text, offending, tmp_path):
    with pytest.raises(FilterError) as caught:
        printing(text, tmp_path).observe([[0.0]], 0.0)
    assert caught.value.kind == "program"
    assert offending in str(caught.value)


def test_the_markers_of_no_value_can_be_chosen_and_the_states_own_pass(tmp_path):
    assert printing("-1e30", tmp_path, no_data=[]).observe([[0.0]], 0.0) == -1e30
    assert printing("-1e30", tmp_path).observe([[-1e30]], 0.0) == -1e30
    with pytest.raises(FilterError, match="777"):
        printing("777", tmp_path, no_data=777).observe([[0.0]], 0.0)


@pytest.mark.parametrize(("name", "encoding"), [("κ", "utf-8"), ("é", "cp1252"), ("κ", "utf-16")])
def test_a_template_may_use_names_beyond_ascii_and_keeps_its_other_bytes(name, encoding, tmp_path):
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/in.ellida").write_bytes(f"°C {{{{ {name} }}}}\r\n".encode(encoding))
    command = ["sh", "-c", 'cp in "$0"; echo 1 > output.txt', tmp_path / "filled"]
    ExternalOperator(command, template=tmp_path / "deck", state_names=[name]).observe([[2.5]], 0.0)
    assert (tmp_path / "filled").read_bytes() == "°C 2.5\r\n".encode(encoding)
