"""The scores of `elliptic.tank` at each level, on measured and on simulated targets.

python -m benchmarks.studies.tank data/ktc2023 [--simulated 63] [--seed 100] [--set KEY=JSON]
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.studies.tank_targets import Target, measured, simulated
from da_core import Experiment, run


def table_row(name: str, targets: list[Target], settings: dict[str, object]) -> str:
    start = time.process_time()
    scores = np.array(
        [
            float(run(Experiment.load("elliptic.tank", target.settings() | settings))["score"])
            for target in targets
        ]
    )
    seconds = (time.process_time() - start) / len(targets)
    levels = np.array([target.level for target in targets])
    means = [scores[levels == level].mean() for level in range(1, 8)]
    cells = " | ".join(f"{x:.3f}" for x in (*means, scores.mean(), scores.min()))
    return f"| {len(targets)} {name} | {cells} | {seconds:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the challenge's training set")
    parser.add_argument("--simulated", type=int, default=63, help="0, or at least 7")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=JSON")
    options = parser.parse_args()
    settings = {key: json.loads(text) for key, text in (x.split("=", 1) for x in options.set)}
    print("| Runs | Level 1 | 2 | 3 | 4 | 5 | 6 | 7 | Mean | Worst | CPU seconds |")
    print("| --- " * 11 + "|")
    if options.folder:
        print(table_row("measured", measured(options.folder), settings), flush=True)
    if options.simulated:
        with tempfile.TemporaryDirectory() as folder:
            targets = simulated(Path(folder), options.simulated, options.seed)
            print(table_row("simulated", targets, settings))


if __name__ == "__main__":
    main()
