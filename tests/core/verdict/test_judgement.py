import numpy as np
import pytest

from da_core import (
    GaussianNoise,
    MatrixOperator,
    Observation,
    Recorder,
    StaticModel,
    assimilate,
    judge,
)
from da_core.verdict.evidence import gather
from da_core.verdict.judgement import examine
from da_plugins.enkf import ETKF
from tests.core.plots.runs import drifting, gaps_and_a_spike

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


def text_of(verdict):
    return " ".join([*verdict.findings, verdict.tested])


def offset(readings):
    readings[:, 1] += 1.5


def spiky(readings):
    readings[10::40, 0] += 5


def jump(readings):
    readings[120:] += [30, 0, 30, 30, 60]


def silence(readings):
    readings[:] = np.nan


def dead_sensor(readings):
    readings[:, 2] = np.nan


@pytest.mark.parametrize(
    ("options", "level", "words"),
    [
        ({}, "consistent", "no truth to compare with"),
        ({"twin": True}, "consistent", "the estimate against the truth"),
        ({"twin": True}, "consistent", "% of the true values"),
        ({"edit": gaps_and_a_spike, "reject": 5}, "consistent", "5 sensors"),
        ({"edit": dead_sensor}, "consistent", "No reading at all came from sensor 2"),
        ({"edit": spiky}, "doubtful", "Sensor 0 has 5 spikes, at time 11, 51, 91, 131 and 171"),
        ({"edit": offset}, "doubtful", "Sensor 1 is off from time 1 to 200, as if by an offset"),
        ({"noise": 3}, "doubtful", "too cautious"),
        ({"noise": 0.1}, "wrong", "lost track"),
        ({"drift": 0.0, "twin": True}, "wrong", "overconfident"),
        ({"edit": jump, "drift": 0.01}, "wrong", "had lost track in"),
        ({"edit": jump}, "doubtful", "of the run, from time 122 to"),
        ({"edit": jump, "reject": 4}, "wrong", "lost track at time 12"),
        ({"edit": silence}, "wrong", "No reading was assimilated"),
        ({"withhold": 1}, "wrong", "No reading was assimilated"),
        ({"cycles": 1}, "consistent", "only gross faults"),
    ],
)
def test_the_verdict_finds_the_fault_that_was_put_in(options, level, words):
    verdict = judge(drifting(**options))
    assert verdict.level == level, verdict
    assert words in text_of(verdict)


def test_a_filter_that_fits_the_readings_with_a_wrong_state_is_not_praised():
    result = drifting(twin=True)
    assert examine(result.assign(error=result["error"] + 2)).level == "wrong"
    assert examine(result.assign(error=4 * result["rms_spread"])).level == "doubtful"


def test_a_run_that_failed_or_stopped_is_never_consistent():
    result = drifting()
    verdict = examine(result.assign_attrs(status="failed", reason="it blew\nup."))
    assert verdict.level == "wrong"
    assert verdict.findings == ["The run failed after 200 cycles: it blew up."]
    verdict = examine(result.assign_attrs(status="incomplete"))
    assert verdict.level == "doubtful"
    assert "--resume" in text_of(verdict)


def test_the_counts_are_those_of_the_recording():
    result = drifting(edit=gaps_and_a_spike, reject=5, withhold=4)
    evidence = gather(result)
    assert evidence.missing.tolist() == [0, 10, 0, 0, 0]
    assert evidence.rejected.tolist() == [0, 0, 0, 1, 0]
    assert evidence.used.tolist() == [0, 190, 200, 199, 0]
    kept = result["innovation"].where(~result["rejected"])
    np.testing.assert_allclose(evidence.sizes() ** 2, (kept**2).mean("time"))


def test_the_name_of_a_recorders_output_does_not_change_the_verdict():
    class Spread(Recorder):
        def record(self, cycle):
            return {"predicted_spread": ("sensor", np.ones(40))}

    values = np.random.default_rng(0).normal(0, 30, 40)
    reading = Observation(0, values, MatrixOperator(np.ones((40, 1))), GaussianNoise(std=1.0))
    parts = StaticModel(), ETKF(), [[-1e3], [1e3]], [reading]
    verdict = judge(assimilate(*parts))
    assert verdict.level != "consistent"
    assert judge(assimilate(*parts, recorders=[Spread()])) == verdict
