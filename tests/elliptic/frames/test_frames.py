import io

import numpy as np
import pytest
from PIL import Image

from da_core import Experiment, load_result, run
from da_core.cli import main
from da_plugins.elliptic import Channels, Tomograph, body, plot_film
from da_plugins.elliptic.film import plot_frames
from da_plugins.elliptic.frames.channels import adjacent

QUICK = {"mesh.spacing": 0.14, "mesh.fitted": False}
NAMES = Channels(adjacent(104)).names


@pytest.fixture(scope="module")
def chest():
    settings = {"channels.quadrupoles": adjacent(104).tolist(), "twin.stop": 8.0}
    return run(Experiment.load("elliptic.frames", QUICK | settings))


def written(path, logs):
    rows = np.column_stack([np.arange(len(logs)), np.exp(logs) * np.linspace(1, 3, 104)])
    np.savetxt(path, rows, delimiter=",", header=",".join(["time", *NAMES]), comments="")
    return QUICK | {"observations.file": str(path)}


def test_the_simulated_chest_is_imaged_within_its_spread_and_drawn(chest, tmp_path):
    assert chest.attrs["verdict"] == "consistent"
    assert chest["rmse"] < 0.35 * chest["truth"].std()
    assert chest["coverage"].mean() > 0.85
    assert chest["regions_coverage"] > 0.8
    assert len(plot_frames(chest).axes[3].lines) == 2
    plot_film(chest, frames=3).save(tmp_path / "a.gif", writer="pillow")
    assert Image.open(tmp_path / "a.gif").n_frames == 3


def test_a_loose_electrode_and_a_saturated_channel_are_named_and_do_little_harm(chest, tmp_path):
    logs, loose = chest["observed"].values.copy(), (adjacent(104) == 7).any(axis=1)
    logs[15:, loose] += np.random.default_rng(0).normal(0, 0.3, (25, loose.sum()))
    logs[:, 8] = np.minimum(logs[:, 8], np.quantile(logs[:, 8], 0.7))
    result = run(Experiment.load("elliptic.frames", written(tmp_path / "a.csv", logs)))
    assert "Electrode 7" in result.attrs["findings"]
    assert f"{NAMES[8]} saturate" in result.attrs["findings"]
    assert result["weight"][logs[:, 8] == logs[:, 8].max(), 8].max() < 0.01
    assert np.std(result["mean"].values - chest["truth"].values) < 1.5 * chest["rmse"]


def test_withheld_channels_cannot_move_the_image_or_the_body(chest, tmp_path):
    channels = Channels(adjacent(104))
    logs = chest["observed"].values[:3] + np.log(
        np.abs(Tomograph(body(channels), channels).uniform)
    )
    spoiled = logs.copy()
    spoiled[:, ::7] += [[0.1], [0.3], [0.2]]
    settings = {"observations.withhold": 7, "mesh.fitted": True, "mesh.spacing": 0.2}
    first, second = (
        run(Experiment.load("elliptic.frames", written(tmp_path / name, values) | settings))
        for name, values in (("a.csv", logs), ("b.csv", spoiled))
    )
    for name in ("mesh_nodes", "mean", "predicted"):
        assert (first[name] == second[name]).all()


def test_live_frames_that_stop_and_resume_give_the_files_result(chest, tmp_path, monkeypatch):
    settings = written(tmp_path / "a.csv", chest["observed"].values[:14])
    whole = run(
        Experiment.load("elliptic.frames", settings | {"observations.reference": 0, "smooth": 2})
    )
    lines = (tmp_path / "a.csv").read_bytes().splitlines(keepends=True)
    words = ["run", "elliptic.frames", "--out", str(tmp_path / "a.nc"), "--resume"]
    for text in ("observations.file=-", "mesh.spacing=0.14", "mesh.fitted=false", "smooth=2"):
        words += ["--set", text]
    for part, is_refused in (lines[:9], False), (lines[:1] + lines[9:], True), (lines, False):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"".join(part))))
        assert bool(main(words)) == is_refused  # The second stream has another reference.
    for name in ("mean", "spread", "smoothed_mean"):
        assert (load_result(tmp_path / "a.nc")[name] == whole[name]).all()


def test_the_injury_takes_the_air_from_the_left_lung(data, tmp_path):
    shares = []
    for name in ("control", "injury"):
        lines = (data("frames") / f"pig2-{name}.csv").read_text().splitlines(keepends=True)
        (file := tmp_path / f"{name}.csv").write_text("".join(lines[:31]))
        settings = {"observations.file": file, "observations.withhold": 7}
        result = run(Experiment.load("elliptic.frames", QUICK | settings))
        assert result["withheld_rmse"] < 0.0071  # That of a linear image that is tuned on them.
        swing = result["regions"].var("time")
        shares.append(swing[0] / swing.sum())
    assert shares[1] < shares[0] - 0.05
