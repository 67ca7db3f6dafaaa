import dataclasses
import errno
import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from da_core import (
    Analysis,
    AnalysisScheme,
    ComponentError,
    EllidaError,
    EllidaWarning,
    Experiment,
    FilterError,
    FunctionModel,
    InputError,
    StateSpaceModel,
    load_result,
    load_sweep,
    run,
    sweep,
)
from da_core.experiments import saving
from da_core.files.durable import exclusive
from da_core.results.checkpoints import Checkpoints
from tests.core.toy import finish, write_readings


class StopError(Exception):
    pass


def stop_after(experiment, cycles, out="out.nc", **options):
    def stop(cycle):
        if cycle.index + 1 == cycles:
            raise StopError

    with pytest.raises(StopError):
        run(experiment, out, on_cycle=stop, **options)


def resume(experiment):
    """The resumed result, and how many cycles that took."""
    cycles = []
    return run(experiment, "out.nc", resume=True, on_cycle=cycles.append), len(cycles)


@pytest.mark.parametrize(
    ("fault", "status", "saved"),
    [("kill", -signal.SIGKILL, 12), ("term", 143, 14), ("interrupt", 130, 14)],
)
def test_a_stopped_process_resumes_bit_for_bit(toy, fault, status, saved):
    changes = {"model.fault": fault, "model.at": 14, "model.once": "happened"}
    options = [f"--set={key}={value}" for key, value in changes.items()]
    code, _, errors = finish("run", toy, *options, "--out", "out.nc", "--checkpoint-every", "4")
    assert code == status
    assert "Traceback" not in errors
    partial = load_result("out.nc")
    assert (partial.attrs["status"], partial.sizes["time"]) == ("incomplete", saved)

    experiment = Experiment.load(toy, changes)
    result, cycles = resume(experiment)
    assert cycles == 20 - saved
    assert result.identical(run(experiment))


@pytest.mark.parametrize(
    "scheme",
    [
        "enkf.stochastic",
        "enkf.enkfn",
        "lowrank.lrenkf",
        "lowrank.hybrid",
        "lowrank.kalman",
        {"use": "lowrank.kalman", "rank": 15, "inflation": 1.05},
        {"use": "enkf.etkf", "rotate": True, "inflation": "core.adaptive-inflation"},
        {"use": "enkf.letkf", "localization": 4.0, "inflation": "core.adaptive-inflation"},
        {"use": "lowrank.hybrid", "inflation": "core.adaptive-inflation"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
def test_each_scheme_resumes_bit_for_bit(toy, scheme):
    experiment = Experiment.load("lorenz.l96", {"scheme": scheme, "twin.stop": 2, "window": None})
    stop_after(experiment, 17)
    result, cycles = resume(experiment)
    assert cycles == 23
    assert result.identical(run(experiment))


@pytest.mark.parametrize("failing", range(1, 10))
def test_a_disk_that_fills_at_any_write_loses_nothing(toy, monkeypatch, failing):
    experiment, writes, real = Experiment.load(toy), [], os.fsync

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) >= failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        if failing <= 8:  # The manifest, two checkpoints of three files each, and the result.
            with pytest.raises(EllidaError, match="No space left"):
                run(experiment, "out.nc", checkpoint_every=10)
        else:
            run(experiment, "out.nc", checkpoint_every=10)
    result, cycles = resume(experiment)
    assert cycles == (20 if failing <= 4 else 10 if failing <= 7 else 0)
    assert result.identical(run(experiment))


def test_a_result_too_large_for_its_disk_is_a_plain_error(toy):
    run(toy)  # So that the kernels are cached before the limit applies.
    limited = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); "
        "runpy.run_module('da_core', run_name='__main__')"
    )
    command = [sys.executable, "-c", limited, "run", toy, "--out", "out.nc"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 1
    assert "20 cycles are saved" in done.stderr
    assert "Traceback" not in done.stderr
    assert resume(Experiment.load(toy))[1] == 0


def test_resuming_with_other_settings_or_readings_is_refused_with_the_difference(toy):
    write_readings("data.csv")
    experiment = Experiment.load(toy, {"observations.file": "data.csv"})
    stop_after(experiment, 10)
    with pytest.raises(InputError, match="members was 8 and is now 9"):
        resume(experiment.with_settings({"members": 9}))
    for file, old, new, cause in [
        ("data.csv", "0.0300", "0.0400", "sensor both at time 3 was 0.03 and is 0.04"),
        ("data.csv", "0.1900", "0.1800", "after time 10"),
        ("gauges.csv", "1,1", "1,2", "operator.weights"),
    ]:
        original = Path(file).read_text()
        Path(file).write_text(original.replace(old, new))
        with pytest.raises(InputError, match=cause):
            resume(experiment)
        Path(file).write_text(original)
    Path("data.csv").rename("moved.csv")
    assert resume(experiment.with_settings({"observations.file": "moved.csv"}))[1] == 10


def test_earlier_work_is_replaced_only_on_request(toy):
    stop_after(toy, 5)
    with pytest.raises(InputError, match="--resume"):
        run(toy, "out.nc")
    run(toy, "out.nc", overwrite=True)
    other = Experiment.load(toy, {"seed": 1})
    with pytest.raises(InputError, match="--overwrite"):
        run(other, "out.nc")
    with pytest.raises(InputError, match="seed"):
        resume(other)
    stop_after(other, 5, overwrite=True)
    with pytest.warns(EllidaWarning, match="older than the unfinished run"):
        assert load_result("out.nc").attrs["seed"] == 0
    assert load_result("out.nc.partial").attrs["seed"] == 1
    assert resume(other)[0].attrs["seed"] == 1


def test_an_input_is_never_overwritten(toy):
    write_readings("data.csv")
    with pytest.raises(InputError, match="is an input"):
        run(Experiment.load(toy, {"observations.file": "data.csv"}), "data.csv", overwrite=True)


@dataclasses.dataclass
class Public(StateSpaceModel):
    rate: float = 0.1

    def forecast(self, ensemble, start, stop, rng):
        return self.rate * ensemble


class Private(StateSpaceModel):
    def __init__(self, rate):
        self._rate = rate

    def forecast(self, ensemble, start, stop, rng):
        return self._rate * ensemble


def enclosed(rate):
    return FunctionModel(lambda state, start, stop, rng: rate * state)


@pytest.mark.filterwarnings("ignore:.*lost track")
@pytest.mark.parametrize("model", [Public, Private, enclosed])
def test_a_change_inside_any_kind_of_object_is_noticed(toy, model):
    stop_after(Experiment.load(toy, {"model": model(0.9)}), 5)
    with pytest.raises(InputError, match=r"rate was 0\.9 and is now 0\.8"):
        resume(Experiment.load(toy, {"model": model(0.8)}))
    assert resume(Experiment.load(toy, {"model": model(0.9)}))[1] == 15


@dataclasses.dataclass(slots=True)
class Hoarder(AnalysisScheme):
    count: float = 0.0
    past: tuple = ()

    def update(self, ensemble, observation, rng):
        past = (*self.past[-2:], [ensemble.mean(axis=0), {"weight": np.float64(0.01)}])
        shift = sum(mean * more["weight"] for mean, more in past) + self.count / 100
        return Analysis(ensemble + shift, successor=Hoarder(self.count + 1, past))


@pytest.mark.filterwarnings("ignore:.*lost track")
def test_a_successor_with_slots_and_nested_arrays_resumes_bit_for_bit(toy):
    experiment = Experiment.load(toy, {"scheme": Hoarder()})
    stop_after(experiment, 9)
    assert resume(experiment)[0].identical(run(experiment))


def test_two_runs_cannot_share_an_output(toy):
    with exclusive(Path("out.nc.partial")), pytest.raises(InputError, match="another process"):
        run(toy, "out.nc")


def test_a_diverged_run_keeps_its_finished_cycles(toy):
    with pytest.raises(FilterError):
        run(
            Experiment.load(toy, {"model.fault": "nan", "model.at": 7}),
            "out.nc",
            checkpoint_every=4,
        )
    result = load_result("out.nc")
    assert result["mean"].equals(run(toy)["mean"][:6])
    assert result.attrs["status"] == "failed"
    assert "time 7" in result.attrs["reason"]


def test_a_run_resumes_after_a_fault_that_has_been_mended(toy):
    experiment = Experiment.load(toy, {"model.fault": "raise", "model.at": 7, "model.once": "x"})
    with pytest.raises(ComponentError):
        run(experiment, "out.nc", checkpoint_every=4)
    result, cycles = resume(experiment)
    assert cycles == 16
    assert result.identical(run(experiment))


def test_damaged_and_newer_files_are_refused(toy):
    stop_after(toy, 5)
    manifest = Path("out.nc.partial/manifest.json")
    Path("out.nc.partial/segment-000001.npz").write_bytes(b"PK nonsense")
    with pytest.raises(InputError, match=r"segment-000001.npz is missing or damaged"):
        resume(toy)
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        resume(toy)
    run(toy).assign_attrs(format_version=2).to_netcdf("newer.nc", engine="h5netcdf")
    for name, cause in [
        ("newer.nc", "Upgrade"),
        (toy, "not a whole netCDF"),
        ("no.nc", "no result"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_result(name)


def test_a_damaged_heap_of_strings_does_not_hang_the_loading(toy):
    run(toy, "out.nc").close()
    whole = Path("out.nc").read_bytes()
    heaps = [found.start() for found in re.finditer(b"GCOL\x01", whole)]
    assert heaps
    for at in heaps:
        Path("bad.nc").write_bytes(whole[: at + 16] + bytes(16) + whole[at + 32 :])
        with pytest.raises(InputError, match="heap"):
            load_result("bad.nc")


@pytest.mark.parametrize("damage", ["cut", "flip", "delete", "swap"])
def test_resuming_finds_a_damaged_segment_before_any_cycle(toy, damage):
    stop_after(toy, 10, checkpoint_every=4)
    _, middle, last = sorted(Path("out.nc.partial").glob("segment-*"))
    content, cycles = bytearray(middle.read_bytes()), []
    content[200] ^= damage == "flip"
    middle.write_bytes({"cut": content[:-30], "swap": last.read_bytes()}.get(damage, content))
    if damage == "delete":
        middle.unlink()
    with pytest.raises(InputError, match="--overwrite"):
        run(toy, "out.nc", resume=True, on_cycle=cycles.append)
    assert cycles == []
    assert run(toy, "out.nc", overwrite=True).identical(run(toy))


@pytest.mark.parametrize("every", [None, 100])
def test_stalled_live_input_is_checkpointed(toy, monkeypatch, every):
    saved, save = threading.Event(), Checkpoints.save

    def noting(self, *parts):
        save(self, *parts)
        if self.cycles == 2:
            saved.set()

    def feed():
        yield "time,left,right,both\n1,1,2,3\n2,1,2,3\n"
        assert saved.wait(60)
        assert load_result("out.nc").sizes["time"] == 2
        yield "3,1,2,3\n"

    monkeypatch.setattr(Checkpoints, "save", noting)
    monkeypatch.setattr(saving, "_SECONDS_BETWEEN_CHECKPOINTS", 0.05)
    monkeypatch.setattr(saving, "time", SimpleNamespace(monotonic=lambda: 0.0))  # Never due.
    monkeypatch.setattr(sys, "stdin", feed())
    live = Experiment.load(toy, {"observations.file": "-", "observations.noise_std": 9})
    assert run(live, "out.nc", checkpoint_every=every)["time"].values.tolist() == [1, 2, 3]


def test_all_stored_json_is_valid_and_reads_back(toy):
    write_readings("data.csv")
    changes = {"observations.file": "data.csv", "observations.missing": [np.nan, "NaN"]}
    experiment = Experiment.load(toy, changes | {"window": [50, np.inf]})
    stop_after(experiment, 5)
    texts = [Path("out.nc.partial/manifest.json").read_text()]
    texts += [np.load(path)["header"].tobytes() for path in Path("out.nc.partial").glob("*.npz")]
    result, cycles = resume(experiment)
    assert cycles == 15
    for _ in range(2):
        sweep(experiment, {"members": [4]}, 1, out="sweep", workers=1)
    texts += [path.read_text() for path in Path("sweep").rglob("*.json")]
    for text in [*texts, result.attrs["fingerprint"], result.attrs["experiment"]]:
        stored = json.loads(text, parse_constant=pytest.fail)
    assert stored["window"] == [50, np.inf]
    assert stored["observations"]["missing"] == [None, "NaN"]
    assert np.isnan(load_sweep("sweep").rows[0]["spread"])


def test_messages_about_the_output_can_be_followed(toy, ellida, monkeypatch):
    status, _, errors = ellida("run", toy, "--out", "my run.vtu")
    assert (status, list(Path().glob("my run*"))) == (2, [])
    assert "--out 'my run.nc'" in errors
    assert "--out 'my run.nc'" in ellida("report", "my run.nc")[2]
    assert "ellida report 'my run.nc'" in ellida("run", toy, "--out", "my run.nc")[1]
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=4000))
    assert "disk holds 4.0 kB" in ellida("run", toy, "--out", "b.nc")[2]
