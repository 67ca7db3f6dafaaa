"""The table of docs/simulators.md: twins of examples/aquifer, through MODFLOW 6.

    python benchmarks/studies/aquifer.py [TWINS [ROWS]]

It needs flopy, and mf6 on the PATH. The settings were chosen on other fields than these.
"""

import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np

from da_core import Experiment, plugin_files, run

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "aquifer"
NOISE = 0.02


def esmda(members: int, growth: float, inflation: float) -> dict[str, object]:
    scheme = {"use": "enkf.esmda", "iterations": 3, "growth": growth, "inflation": inflation}
    return {"members": members, "scheme": scheme}


SETTINGS = {
    "the default, on 30 modes": {},
    "lowrank.kalman on the same, with 3 iterations": {
        "scheme": {"use": "lowrank.kalman", "background": "@prior", "iterations": 3}
    },
    "ES-MDA, 40 members, inflation 2.3": esmda(40, 8, 2.3),
    "ES-MDA, 150 members, inflation 1.3": esmda(150, 4, 1.3),
}


def twin(settings: dict[str, object], seed: int, folder: Path) -> list[float]:
    """The runs, the withheld heads' error over the noise, the coverage and the field's error."""
    counter, tally = folder / "counted-mf6", folder / "tally"
    counter.write_text(f"#!/bin/sh\necho >> {shlex.quote(str(tally))}\nexec mf6\n")
    counter.chmod(0o755)
    tally.write_text("")
    settings = {**settings, "seed": seed, "operator.program": str(counter)}
    last = run(Experiment.load(EXAMPLE / "aquifer.toml", settings)).isel(time=-1)
    runs = len(tally.read_text()) - 1  # One made the twin's readings.
    inside = np.abs(last["mean"] - last["truth"]) <= 1.645 * last["spread"]
    return [runs, float(last["withheld_rmse"]) / NOISE, float(inside.mean()), float(last["error"])]


def main(twins: int = 10, most: int = len(SETTINGS)) -> None:
    print(
        "| Scheme | Runs | Withheld error / noise: RMS, worst | In the 90% band | Error of ln K |"
    )
    print("| --- | ---: | ---: | ---: | ---: |")
    with plugin_files(EXAMPLE / "aquifer.py"), tempfile.TemporaryDirectory() as folder:
        for name, settings in [*SETTINGS.items()][:most]:
            rows = [twin(settings, seed, Path(folder)) for seed in range(twins)]
            runs, withheld, inside, error = np.transpose(rows)
            heads = f"{np.mean(withheld**2) ** 0.5:.2f}, {withheld.max():.2f}"
            cells = name, f"{runs.mean():.0f}", heads, f"{inside.mean():.0%}", f"{error.mean():.2f}"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
