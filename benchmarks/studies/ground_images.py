"""The error of `elliptic.ground`'s image where the ground is known, beside pyGIMLi's.

python -m benchmarks.studies.ground_images FOLDER [NAME …] [--peers .peers] [--keep FOLDER]

The folder has NAME.csv, with the true x, z and resistivity, and the surveys NAME-plain.ohm and
NAME-field.ohm. `benchmarks.studies.grounds` writes such a folder. Its folder `changes`, if
any, has first.ohm, later surveys NAME.ohm, and the true changes of ln(resistivity) NAME.csv.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.measure import figure, table
from benchmarks.studies.ground import USUAL, gimli
from da_core import Experiment, read_table, run


def errors(nodes: np.ndarray, logs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln(estimate / truth) at each true point, from the nearest node, and that node."""
    nearest = KDTree(nodes).query(truth[:, :2])[1]
    return logs[nearest] - np.log(truth[:, 2]), nearest


def scores(file: Path, truth: np.ndarray, python: Path, keep: Path) -> list[float]:
    """Our error, share in the 90% band and CPU time; then pyGIMLi's error and time."""
    began = time.process_time()
    result = run(Experiment.load("elliptic.ground", {"observations.file": str(file)}))
    seconds = time.process_time() - began
    misses, nearest = errors(result["mesh_nodes"].values, result["mean"].values[0], truth)
    inside = np.mean(np.abs(misses) < 1.645 * result["spread"].values[0, nearest])
    ours = [np.sqrt(np.mean(misses**2)), inside, seconds]
    if not python.is_file():
        return [*ours, np.nan, np.nan]
    found = gimli(file, None, USUAL, python, keep / f"{file.stem}.npz", withhold=False)
    misses = errors(found["nodes"], found["logs"], truth)[0]
    return [*ours, np.sqrt(np.mean(misses**2)), float(found["seconds"])]


def changes(folder: Path) -> str:
    """A table of the errors of one series, which goes through all the later surveys."""
    names, rows = sorted(path.stem for path in folder.glob("*.csv")), []
    with tempfile.TemporaryDirectory() as series:
        for number, name in enumerate(["first", *names]):
            shutil.copy(folder / f"{name}.ohm", Path(series, f"{number:02}.ohm"))
        result = run(Experiment.load("elliptic.ground", {"observations.file": f"{series}/*.ohm"}))
    mean, spreads = result["mean"].values, result["change_spread"].values
    for name, change, spread in zip(names, mean[1:] - mean[0], spreads[1:], strict=True):
        truth = read_table(folder / f"{name}.csv").values
        nearest = KDTree(result["mesh_nodes"].values).query(truth[:, :2])[1]
        misses = change[nearest] - truth[:, 2]
        sizes = (figure(np.sqrt(np.mean(each**2))) for each in (truth[:, 2], misses))
        rows.append([name, *sizes, f"{np.mean(np.abs(misses) < 1.645 * spread[nearest]):.0%}"])
    title = f"Changes of known ground, judged {result.attrs['verdict']}"
    return table(title, ["Change", "Its RMS", "Error", "In 90%"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="default all")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="has pyGIMLi")
    parser.add_argument("--keep", type=Path, help="a folder that keeps pyGIMLi's answers for reuse")
    options, rows = parser.parse_args(), []
    names = options.names or sorted(path.stem for path in options.folder.glob("*.csv"))
    python = options.peers.absolute() / "bin" / "python"
    run(Experiment.load("elliptic.ground", {"survey.electrodes": 8}))  # This loads the kernels.
    with tempfile.TemporaryDirectory() as folder:
        keep = (options.keep or Path(folder)).absolute()
        keep.mkdir(exist_ok=True)
        for kind in ("plain", "field"):
            found = []
            for name in names:
                truth = read_table(options.folder / f"{name}.csv").values
                row = scores(options.folder / f"{name}-{kind}.ohm", truth, python, keep)
                found.append([*row, row[0] / row[3]])
            for name, row in zip([*names, "mean"], [*found, np.mean(found, axis=0)], strict=True):
                rows.append([f"{name}, {kind}", *map(figure, row)])
                rows[-1][2] = f"{row[1]:.0%}"
    header = ["Survey", "Error", "In 90%", "CPU, s", "pyGIMLi's error", "Its CPU, s", "Ratio"]
    print(table("Images of known ground", header, rows))
    if (options.folder / "changes").is_dir():
        print(changes(options.folder / "changes"))


if __name__ == "__main__":
    main()
