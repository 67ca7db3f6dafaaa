import numpy as np
import pytest

from da_core.reports.evidence import gather
from da_core.reports.verdict import judge
from tests.core.plots.runs import drifting, gaps_and_a_spike

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


def verdict_on(result):
    verdict = judge(result, gather(result))
    return verdict.tone, " ".join([verdict.sentence, *verdict.notes])


def offset(readings):
    readings[:, 1] += 1.5


def spiky(readings):
    readings[10::40, 0] += 4


def jump(readings):
    readings[120:] += [30, 0, 30, 30, 60]


def silence(readings):
    readings[:] = np.nan


def dead_sensor(readings):
    readings[:, 2] = np.nan


@pytest.mark.parametrize(
    ("options", "tone", "words"),
    [
        ({}, "good", "no truth to compare with"),
        ({"twin": True}, "good", "tracks the truth"),
        ({"edit": gaps_and_a_spike, "reject": 5}, "good", "follows the readings"),
        ({"edit": dead_sensor}, "good", "No reading at all came from sensor 2"),
        ({"edit": spiky}, "doubtful", "set observations.reject"),
        ({"edit": offset}, "doubtful", "other sensors: sensor 1."),
        ({"noise": 3}, "doubtful", "too cautious"),
        ({"noise": 0.1}, "bad", "lost track"),
        ({"drift": 0.0, "twin": True}, "bad", "Check the noise level"),
        ({"edit": jump, "drift": 0.01}, "bad", "lost track at time 12"),
        ({"edit": jump, "reject": 4}, "bad", "lost track at time 12"),
        ({"edit": silence}, "bad", "No reading was assimilated"),
        ({"withhold": 1}, "bad", "No reading was assimilated"),
        ({"cycles": 1}, "neutral", "too few to judge"),
    ],
)
def test_the_verdict_finds_the_fault_that_was_put_in(options, tone, words):
    found, text = verdict_on(drifting(**options))
    assert found == tone, text
    assert words in text


def test_a_filter_that_fits_the_readings_with_a_wrong_state_is_not_praised():
    result = drifting(twin=True)
    assert verdict_on(result.assign(error=result["error"] + 2))[0] == "bad"
    assert verdict_on(result.assign(error=3 * result["rms_spread"]))[0] == "doubtful"


def test_a_run_that_failed_or_stopped_is_never_good():
    result = drifting()
    tone, text = verdict_on(result.assign_attrs(status="failed", reason="it blew up."))
    assert tone == "bad"
    assert text.startswith("The run failed after 200 cycles: it blew up. ")
    tone, text = verdict_on(result.assign_attrs(status="incomplete"))
    assert tone == "doubtful"
    assert "--resume" in text


def test_the_counts_are_those_of_the_recording():
    result = drifting(edit=gaps_and_a_spike, reject=5, withhold=4)
    evidence = gather(result.assign_attrs(window=[101, 200]))
    assert evidence.missing.tolist() == [0, 10, 0, 0, 0]
    assert evidence.rejected.tolist() == [0, 0, 0, 1, 0]
    assert evidence.used.tolist() == [0, 190, 200, 199, 0]
    assert evidence.ratio == pytest.approx((result["innovation"].values[100:, 1:4] ** 2).mean())
