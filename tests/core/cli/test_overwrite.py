from pathlib import Path

import pytest
import xarray as xr

from da_core import InputError, export


@pytest.mark.parametrize("command", [["run"], ["design", "--choose", "1"]])
def test_a_figure_is_replaced_only_when_asked(toy, ellida, command):
    Path("a.svg").write_text("mine")
    status, _, error = ellida(*command, toy, "--figure", "a.svg")
    assert (status, "a.svg" in error, Path("a.svg").read_text()) == (2, True, "mine")
    assert ellida(*command, toy, "--figure", "a.svg", "--overwrite")[0] == 0
    assert "<svg" in Path("a.svg").read_text()


def test_a_report_replaces_only_a_report_unless_asked(toy, ellida):
    ellida("run", toy, "--out", "a.nc")
    Path("a.html").write_text("<html>mine")
    status, _, error = ellida("report", "a.nc")
    assert (status, "a.html" in error, Path("a.html").read_text()) == (2, True, "<html>mine")
    assert ellida("report", "a.nc", "--overwrite")[0] == ellida("report", "a.nc")[0] == 0
    assert "mine" not in Path("a.html").read_text()


def test_the_further_files_of_an_export_are_replaced_only_when_asked(tmp_path):
    mesh = {
        "mesh_nodes": (("state", "mesh_axis"), [[0.0], [1.0]]),
        "mesh_cells": (("mesh_cell", "mesh_corner"), [[0, 1]]),
    }
    result = xr.Dataset({**mesh, "mean": (("time", "state"), [[1.0, 2.0]])}, {"time": [0.0]})
    (frame := tmp_path / "a_frames" / "0000.vtu").parent.mkdir()
    frame.write_text("mine")
    with pytest.raises(InputError, match=r"0000\.vtu"):
        export(result, tmp_path / "a.pvd")
    assert frame.read_text() == "mine"
    export(result, tmp_path / "a.pvd", overwrite=True)
    assert "VTKFile" in frame.read_text()


def test_a_design_refuses_more_draws_than_it_could_make(toy, ellida):
    status, _, error = ellida("design", toy, "--choose", "1", "--draws", "100000000")
    assert (status, "100,000,000" in error) == (2, True)
