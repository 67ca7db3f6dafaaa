"""The scores and the chances of `elliptic.tank`, on measured and on simulated targets.

python -m benchmarks.studies.tank data/ktc2023 [--simulated 63] [--seed 100] [--set KEY=JSON]
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.studies.tank_targets import RADIUS, Target, measured, simulated
from da_core import Experiment, run


class Tally:
    """Sums over the pixels and nodes of many runs, and each run's score."""

    def __init__(self) -> None:
        self.bins, self.sums, self.scores = np.zeros((3, 5)), np.zeros(4), []

    def add(self, result: xr.Dataset) -> None:
        ticks = (np.arange(256) + 0.5) / 128 - 1
        within, kinds = np.hypot(ticks, ticks[:, None]) < 1, np.arange(3)[:, None]
        truth = result["true_segmentation"].values
        true, hard = (1.0 * (x[within] == kinds) for x in (truth, result["segmentation"].values))
        chances = result["probability"][-1].values[:, within]
        # The water's chances mirror the objects', and would hide a bias in their size.
        which = np.minimum(5 * chances[1:], 4).astype(int).ravel()
        self.bins += [
            np.bincount(which, x.ravel(), 5) for x in (true[1:] ** 0, chances[1:], true[1:])
        ]
        # The true contrasts are not known, so each object is given the nominal one.
        column, row = np.clip((result["mesh_nodes"].values.T / RADIUS + 1) * 128, 0, 255).astype(
            int
        )
        mean, spread = result["mean"][-1].values, result["spread"][-1].values
        errors = np.array([0, -4.6, 4.6])[truth[255 - row, column]] + np.median(mean) - mean
        self.sums += [np.sum(x**2) for x in (chances - true, hard - true, errors, spread)]
        self.scores.append(float(result["score"]))

    def chances(self) -> str:
        count, said, true = self.bins
        cells = [f"{a:.2f}: {b:.2f}" for a, b in zip(said / count, true / count, strict=True)]
        figures = self.sums[0] / self.sums[1], np.sqrt(self.sums[2] / self.sums[3])
        return " | ".join([*cells, *(f"{x:.2f}" for x in figures)])


def table_rows(name: str, targets: list[Target], settings: dict[str, object]) -> tuple[str, str]:
    start, tally = time.process_time(), Tally()
    for target in targets:
        tally.add(run(Experiment.load("elliptic.tank", target.settings() | settings)))
    seconds, scores = (time.process_time() - start) / len(targets), np.array(tally.scores)
    levels = np.array([target.level for target in targets])
    means = [scores[levels == level].mean() for level in range(1, 8)]
    cells = " | ".join(f"{x:.3f}" for x in (*means, scores.mean(), scores.min()))
    label = f"| {len(targets)} {name} |"
    return f"{label} {cells} | {seconds:.1f} |", f"{label} {tally.chances()} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the challenge's training set")
    parser.add_argument("--simulated", type=int, default=63, help="0, or at least 7")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=JSON")
    options = parser.parse_args()
    settings = {key: json.loads(text) for key, text in (x.split("=", 1) for x in options.set)}
    rows = [table_rows("measured", measured(options.folder), settings)] if options.folder else []
    if options.simulated:
        with tempfile.TemporaryDirectory() as folder:
            targets = simulated(Path(folder), options.simulated, options.seed)
            rows.append(table_rows("simulated", targets, settings))
    print("| Runs | Level 1 | 2 | 3 | 4 | 5 | 6 | 7 | Mean | Worst | CPU seconds |")
    print("| --- " * 11 + "|", *(scores for scores, _ in rows), "", sep="\n")
    print("| Runs | Chance: frequency | | | | | Brier over hard | Error over spread |")
    print("| --- " * 8 + "|", *(chances for _, chances in rows), sep="\n")


if __name__ == "__main__":
    main()
