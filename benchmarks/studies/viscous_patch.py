"""Refine the grid of the viscous patch, and print how its solution settles.

Usage: python benchmarks/studies/viscous_patch.py [data/viscous_patch/clean_pressure.csv]
"""

import sys
import time

import numpy as np

from da_plugins.paper.viscous.history import solve_patch


def main(reference_file: str | None = None) -> None:
    reference = None
    if reference_file:
        reference = np.loadtxt(reference_file, delimiter=",", skiprows=1)[:, 1:]
    previous = None
    for spacing in (0.1, 0.05, 0.025, 0.0125):
        start = time.process_time()
        history = solve_patch(spacing)
        print(f"spacing {spacing}: {time.process_time() - start:.0f} CPU seconds")
        for row in np.flatnonzero(history.time % 6 == 0):
            print(
                f"  t = {history.time[row]:2g}: circulation {history.circulation[row]:.3f}, "
                f"centroid x {history.centroid[row, 0]:.3f}, "
                f"lowest wall pressure {history.pressure[row].min():.3f}"
            )
        pressure = history.pressure[::2, ::10]
        for name, other in (("the coarser grid", previous), ("the reference", reference)):
            if other is not None:
                print(
                    f"  RMS difference from {name}: {np.sqrt(np.mean((pressure - other) ** 2)):.4f}"
                )
        previous = pressure


if __name__ == "__main__":
    main(*sys.argv[1:])
