"""examples/aquifer, through the real MODFLOW 6."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from da_core.cli import main

EXAMPLE = Path(__file__).parent.parent / "examples" / "aquifer"

pytestmark = pytest.mark.skipif(
    shutil.which("mf6") is None, reason="MODFLOW 6 is absent: install modflow6 from conda-forge"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    pytest.importorskip("flopy")
    monkeypatch.chdir(tmp_path)


def test_the_heads_are_those_of_a_finite_volume_solve():
    aquifer = runpy.run_path(str(EXAMPLE / "aquifer.py"))
    prior, cells = aquifer["field"](), aquifer["CELLS"]
    ln_k = prior.sample(1, np.random.default_rng(0))
    number, resistance = np.arange(cells**2).reshape(cells, cells), np.exp(-ln_k[0]) / 10
    matrix = np.zeros((cells**2, cells**2))
    for a, b in [(number[1:], number[:-1]), (number[:, 1:], number[:, :-1])]:
        matrix[a, b] = matrix[b, a] = -2 / (resistance[a] + resistance[b])
    matrix -= np.diag(matrix.sum(axis=1))
    inner, drawdowns = number[1:-1, 1:-1].ravel(), np.zeros_like(matrix)
    drawdowns[np.ix_(inner, inner)] = 500 * np.linalg.inv(matrix[np.ix_(inner, inner)])
    pumps = [number[cell] for cell in aquifer["PUMPS"].values()]
    expected = 30 - drawdowns[np.ix_(pumps, [number[cell] for cell in aquifer["PIEZOMETERS"]])]
    heads = aquifer["pumping_tests"](prior).observe(ln_k, 0.0)
    np.testing.assert_allclose(heads[0], expected.ravel(), atol=1e-6)


def test_the_command_predicts_withheld_heads_to_twice_the_noise(capsys):
    files = [str(EXAMPLE / "aquifer.toml"), "--plugin", str(EXAMPLE / "aquifer.py")]
    assert main(["run", *files, "--figure", "aquifer.png", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["withheld_rmse"] < 2 * 0.02
    assert 0.8 < summary["mean_coverage"] < 0.97
    assert Path("aquifer.png").exists()
