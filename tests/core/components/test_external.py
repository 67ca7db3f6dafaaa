import os
import pickle
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from da_core import (
    EllidaWarning,
    Experiment,
    ExternalModel,
    FilterError,
    FunctionModel,
    GaussianNoise,
    GaussianPrior,
    InputError,
    MatrixOperator,
    Observation,
    assimilate,
    run,
    simulate,
)
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman
from tests.core.processes import gone

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the simulators are shell scripts")

DECAY = """
import math, random, sys
start, stop, seed, noise = map(float, sys.argv[1:])
random.seed(seed)
state = [float(x) * math.exp(start - stop) + random.gauss(0, noise) for x in open("input.txt")]
print(*state, file=open("output.txt", "w"))
"""
ENSEMBLE = np.random.default_rng(0).normal(size=(4, 2))


def decay(noise, **options):
    command = [sys.executable, "-S", "-c", DECAY, "{start}", "{stop}", "{seed}", str(noise)]
    return ExternalModel(command, **options)


def forecast(model, ensemble=ENSEMBLE, seed=0):
    return model.forecast(ensemble, 0.0, 1.0, np.random.default_rng(seed))


def filtered(model, ensemble):
    operator, noise = MatrixOperator([[1, 0]]), GaussianNoise(std=1)
    observations = [Observation(t, [0.5], operator, noise) for t in (0.5, 1.25)]
    return assimilate(model, ETKF(), ensemble, observations)


def test_a_program_filters_like_the_same_function_and_leaves_nothing(tmp_path):
    external = filtered(pickle.loads(pickle.dumps(decay(0, folder=tmp_path))), ENSEMBLE)
    internal = filtered(FunctionModel(lambda x, duration: x * np.exp(-duration)), ENSEMBLE)
    np.testing.assert_allclose(external["ensemble"], internal["ensemble"], rtol=1e-13)
    assert not list(tmp_path.iterdir())


def test_members_get_their_own_seeds_whatever_the_number_of_workers(tmp_path):
    twins = np.zeros((3, 1))
    one, three = (forecast(decay(1, folder=tmp_path, workers=n), twins) for n in (1, 3))
    assert (one == three).all()
    assert len(np.unique([one, forecast(decay(1, folder=tmp_path), twins, seed=1)])) == 6


def test_a_kalman_filter_notices_a_program_that_ignores_its_seed(tmp_path):
    model = ExternalModel(["sh", "-c", "echo $$ $$ > output.txt"], tmp_path)
    reading = Observation(1, [0.5], MatrixOperator([[1, 0]]), GaussianNoise(std=1))
    with pytest.raises(InputError, match="one seed"):
        assimilate(model, ExtendedKalman(), ENSEMBLE, [reading])


def test_members_run_at_the_same_time(tmp_path):
    meet = 'touch "$0/$1"; while [ $(ls "$0" | wc -l) -lt 4 ]; do sleep 0.02; done'
    command = ["sh", "-c", f"{meet}; cp input.txt output.txt", tmp_path, "{seed}"]
    assert (forecast(ExternalModel(command, workers=4, timeout=30)) == ENSEMBLE).all()


def test_a_failed_member_is_replaced_and_counted_and_its_log_is_kept(tmp_path):
    script = (
        "if grep -qx 77.0 input.txt; then echo diverged >&2; exit 3; fi; cp input.txt output.txt"
    )
    model = ExternalModel(["sh", "-c", script], tmp_path)
    with pytest.warns(EllidaWarning, match="Member 4: it ended with status 3.*'diverged'"):
        result = filtered(model, np.vstack([ENSEMBLE, [77, 0]]))
    assert result["replaced"].values.tolist() == [1, 0]
    (folder,) = tmp_path.iterdir()
    assert (folder / "log.txt").read_text().startswith("diverged\n")
    assert (folder / "input.txt").read_text() == "77.0\n0.0\n"


def test_a_program_that_always_fails_stops_the_run_and_its_log_is_named(tmp_path):
    with pytest.warns(EllidaWarning), pytest.raises(FilterError, match="4 of 4") as caught:
        filtered(ExternalModel(["false"], tmp_path), ENSEMBLE)
    assert caught.value.kind == "program"
    assert any(str(log) in str(caught.value) for log in tmp_path.glob("*/log.txt"))


def test_so_it_is_in_a_twins_truth(tmp_path):
    parts = ExternalModel(["false"], tmp_path), MatrixOperator([[1, 0]]), GaussianNoise(std=1)
    with pytest.warns(EllidaWarning), pytest.raises(FilterError, match=r"log\.txt") as caught:
        next(simulate(*parts, [1, 2], [1.0])[0])
    assert caught.value.kind == "program"


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("true", "wrote no output.txt"),
        ("echo 1 > output.txt", "holds 1 numbers, and should hold 2"),
        ("echo 1 '****' > output.txt", "not a number"),
        ("echo 1 NaN > output.txt", "not finite"),
        ("seq 10000 > output.txt", "too large"),
        ("cp input.txt output.txt; exit 1", "status 1"),
        ("kill -9 $$", "signal 9"),
    ],
)
def test_each_kind_of_failure_is_named_in_the_log(tmp_path, script, reason):
    with pytest.warns(EllidaWarning, match=reason):
        moved = forecast(ExternalModel(["sh", "-c", script], tmp_path), ENSEMBLE[:1])
    assert np.isnan(moved).all()
    assert reason in next(tmp_path.glob("*/log.txt")).read_text()


def test_the_time_limit_also_kills_the_programs_children(tmp_path):
    model = ExternalModel(["sh", "-c", "sleep 60 & echo $! > child; wait"], tmp_path, timeout=1)
    with pytest.warns(EllidaWarning, match="time limit of 1 s"):
        assert np.isnan(forecast(model, ENSEMBLE[:1])).all()
    assert gone(int(next(tmp_path.glob("*/child")).read_text()))


def test_an_interrupt_ends_the_programs_and_removes_their_folders(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    script = 'echo $$ > "$0/pid"; sleep 0.2; kill -USR1 $PPID; sleep 60'
    before = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            forecast(ExternalModel(["sh", "-c", script, tmp_path], tmp_path / "work"), [[1.0]])
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert gone(int((tmp_path / "pid").read_text()))
    assert not list((tmp_path / "work").iterdir())


def test_a_script_is_found_from_the_working_directory_and_a_template_is_copied(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("deck").mkdir()
    Path("deck/answer").write_text("1.5D+00, -2\r\n")
    Path("simulate.sh").write_text("cp answer output.txt")
    model = ExternalModel(["sh", "simulate.sh"], "work", template="deck")
    monkeypatch.chdir("deck")
    assert forecast(model).tolist() == [[1.5, -2]] * 4


def test_an_output_in_the_template_does_not_pass_for_a_result(tmp_path):
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/output.txt").write_text("1 2")
    with pytest.warns(EllidaWarning, match="wrote no output"):
        forecast(ExternalModel(["true"], tmp_path / "work", template=tmp_path / "deck"))


def test_no_shell_reads_the_arguments(tmp_path):
    word = "$HOME; {braces} *"
    script = f"[ \"$0\" = '{word}' ] && cp input.txt output.txt"
    assert (forecast(ExternalModel(["sh", "-c", script, word], tmp_path)) == ENSEMBLE).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"command": "true --fast"}, "list of strings"),
        ({"command": []}, "list of strings"),
        ({"command": ["true", 3]}, "list of strings"),
        ({"command": ["no-such-simulator"]}, "no executable program"),
        ({"timeout": 0}, "timeout must be"),
        ({"workers": 0}, "workers must be"),
        ({"template": "no-such-folder"}, "not a folder"),
        ({"template": ".", "folder": "work"}, "inside template"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        ExternalModel(**{"command": ["true"]} | arguments)


@pytest.mark.parametrize("name", ["deck/gain.txt", "step.sh"])
def test_a_run_is_not_resumed_once_a_file_of_its_program_has_changed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck").mkdir()
    Path("deck/gain.txt").write_text("1")
    Path("step.sh").write_text("cp input.txt output.txt")
    program = ExternalModel(["sh", "step.sh"], template="deck")
    experiment = Experiment(
        {
            "members": 3,
            "scheme": ETKF(),
            "model": FunctionModel(lambda x, start, stop, rng: program.forecast([x], 0, 1, rng)[0]),
            "prior": GaussianPrior([0.0], std=1.0),
            "observations": [Observation(1, [0.5], MatrixOperator([[1.0]]), GaussianNoise(std=1))],
        }
    )
    run(experiment, "run.nc").close()
    run(experiment, "run.nc", resume=True).close()
    Path(name).write_text(Path(name).read_text() + "\n")
    with pytest.raises(InputError, match=Path(name).name):
        run(experiment, "run.nc", resume=True)
