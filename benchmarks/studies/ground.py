"""`elliptic.ground` beside pyGIMLi, on measured surveys with every tenth row withheld.

A withheld row's reciprocals and repeats are kept from both programs too.

python -m benchmarks.studies.ground data/field [SURVEY …] [--usual] [--peers .peers] [--keep FOLDER]
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import figure, table
from da_core import Experiment, run
from da_plugins.elliptic import FieldReader

EVERY = 10
# pyGIMLi's relative error and lam: its usual settings, and two that fit more closely.
USUAL, CLOSE, CLOSEST = (0.03, 20), (0.01, 20), (0.01, 3)
SURVEYS = {
    "slagdump": ("slagdump.ohm", None, [USUAL, CLOSE, CLOSEST]),
    "bedrock": ("bedrock.dat", None, [USUAL, CLOSEST]),
    "struct": ("struct.dat", None, [USUAL]),
    "schleiz": ("schleizTDIP.dat", None, [USUAL]),
    "syscal-slope": ("syscal/slope.csv", "syscal/slope-electrodes.csv", [USUAL, CLOSEST]),
    "syscal-newer": ("syscal/newer-columns.csv", None, [USUAL, CLOSEST]),
    "dipole-dipole": ("res2dinv/dipole-dipole.dat", None, [USUAL]),
    "general-array": ("res2dinv/general-array.dat", None, [USUAL]),
    "hillslope-may": ("hillslope/*-05-*.data", None, [(0.02, 20)]),
    "hillslope": ("hillslope/*.data", None, []),
    "gallery3d": ("gallery3d.dat", None, [USUAL]),
    "infiltration3d": ("infiltration3d/*.dat", None, []),
}


def withheld_error(observed: np.ndarray, predicted: np.ndarray) -> float:
    """The RMS error of the withheld rows. For a series, it is that of their changes."""
    errors = (observed - predicted)[:, ::EVERY]
    return float(np.sqrt(np.nanmean((errors[1:] - errors[0] if len(errors) > 1 else errors) ** 2)))


def ours(file: Path, electrodes: Path | None) -> tuple[float, float, float]:
    """The withheld error, the CPU time, and the share of withheld rows in their 90% interval."""
    settings = {"observations.file": str(file), "observations.withhold": EVERY}
    settings |= {"observations.electrodes": str(electrodes)} if electrodes else {}
    began = time.process_time()
    result = run(Experiment.load("elliptic.ground", settings))
    seconds = time.process_time() - began
    observed, predicted = result["observed"].values, result["predicted"].values
    scores = np.abs((observed - predicted) / result["predicted_spread"].values)[:, ::EVERY]
    return withheld_error(observed, predicted), seconds, (scores[~np.isnan(scores)] < 1.645).mean()


def gimli(
    file: Path,
    electrodes: Path | None,
    setting: tuple[float, float],
    python: Path,
    answer: Path,
    withhold: bool = True,
) -> dict[str, np.ndarray]:
    """What `benchmarks/gimli.py` finds, and `observed`. An `answer` that exists is reused."""
    recording = FieldReader(electrodes).read(file)
    survey = recording.tables["survey"]
    observed = np.array([reading.values for reading in recording.rows])
    if not answer.exists():
        given = np.exp(observed)
        groups = survey.reciprocal_groups
        given[:, np.isin(groups, groups[::EVERY]) & withhold] = np.nan
        with tempfile.TemporaryDirectory() as folder:
            np.savez(
                task := Path(folder, "task.npz"),
                electrodes=survey.electrodes,
                quadrupoles=survey.quadrupoles,
                resistances=given,
                error=setting[0],
                lam=setting[1],
            )
            command = [python, Path(__file__).parents[1] / "gimli.py", task, answer]
            environment = os.environ | {"BERT_NUM_THREADS": "1", "GIMLI_NUM_THREADS": "1"}
            subprocess.run(command, check=True, cwd=folder, env=environment, stdout=subprocess.PIPE)
    with np.load(answer) as found:
        return {**found, "observed": observed}


def row(name: str, data: Path, python: Path, keep: Path, is_quick: bool) -> list[str]:
    pattern, positions, settings = SURVEYS[name]
    settings = settings[:1] if is_quick else settings
    files = data / pattern, data / positions if positions else None
    error, seconds, inside = ours(*files)
    cells = [name, figure(error), figure(seconds), f"{inside:.0%}"]
    if not settings or not python.is_file():
        return [*cells, *"-----"]
    found = [gimli(*files, x, python, keep / f"{name}-{x[0]}-{x[1]}.npz") for x in settings]
    rivals = [(withheld_error(x["observed"], x["predicted"]), float(x["seconds"])) for x in found]
    usual, best = (f"{figure(miss)} in {figure(took)} s" for miss, took in (rivals[0], min(rivals)))
    faster = (figure(rival[1] / seconds) for rival in (rivals[0], min(rivals)))
    return [*cells, usual, best, figure(error / min(rivals)[0]), *faster]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("surveys", nargs="*", help=f"{', '.join(SURVEYS)}; default all")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="has pyGIMLi")
    parser.add_argument("--keep", type=Path, help="a folder that keeps pyGIMLi's answers for reuse")
    parser.add_argument("--usual", action="store_true", help="try no other settings of pyGIMLi")
    options = parser.parse_args()
    if unknown := set(options.surveys) - set(SURVEYS):
        parser.error(f"there is no survey {unknown.pop()}. Choose from: {', '.join(SURVEYS)}.")
    run(Experiment.load("elliptic.ground", {"survey.electrodes": 8}))  # This loads the kernels.
    header = ["Survey", "Error", "CPU, s", "In 90%", "pyGIMLi, usual", "pyGIMLi, best"]
    header += ["Error over best", "Speed over usual", "Speed over best"]
    python = options.peers.absolute() / "bin" / "python"
    with tempfile.TemporaryDirectory() as folder:
        keep = (options.keep or Path(folder)).absolute()
        keep.mkdir(exist_ok=True)
        rows = [
            row(name, options.data, python, keep, options.usual)
            for name in options.surveys or SURVEYS
        ]
    print(table("Field surveys against pyGIMLi", header, rows))


if __name__ == "__main__":
    main()
