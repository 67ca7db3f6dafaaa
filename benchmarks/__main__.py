"""Measure Ellida and its baselines in turn, and print the tables of docs/performance.md."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("cycles", "peers", "latency", "growth", "pairs")


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--repeats", type=int, default=7, help="turns for each side (default 7)")
    parser.add_argument(
        "--yardstick",
        type=Path,
        default=ROOT.parent / "shared" / "yardstick.py",
        help="the NumPy yardstick script; without it, Ellida's cycles are timed alone",
    )
    parser.add_argument(
        "--peers",
        type=Path,
        default=ROOT / ".peers",
        help="the peers' virtual environment (default .peers)",
    )
    parser.add_argument(
        "--install-peers", action="store_true", help="first create that environment, with pip"
    )
    options = parser.parse_args(arguments)
    if unknown := sorted(set(options.parts) - set(PARTS)):
        parser.error(f"there is no part {unknown[0]}. Choose from: {', '.join(PARTS)}.")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1.")
    return options


def main() -> None:
    options = parse()
    # Before NumPy is imported, and inherited by every process that is started.
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    from benchmarks.measure import settle_allocator
    from da_core import EllidaWarning

    warnings.simplefilter("ignore", EllidaWarning)  # Growth runs are too short to track anything.
    settle_allocator()
    packages = ", ".join(f"{name} {version(name)}" for name in ("ellida", "numpy", "numba"))
    print(f"Python {platform.python_version()}, {packages}. One thread, CPU time.")
    print(f"Medians of {options.repeats} turns, with the lowest and highest in brackets.")
    for part in options.parts or PARTS:
        for section in import_module(f"benchmarks.{part}").sections(options):
            print(f"\n{section}", flush=True)


if __name__ == "__main__":
    main()
