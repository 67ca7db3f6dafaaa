"""Measure Ellida and its baselines in turn, and print the tables of docs/performance.md."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("cycles", "peers", "latency", "growth", "images", "pairs")

# What holds numba, OpenBLAS and NumPy to the instructions of a processor with AVX2.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL "
    "AVX512_ICL AVX512_SPR",
}


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--repeats", type=int, default=7, help="turns for each side (default 7)")
    parser.add_argument(
        "--yardstick",
        type=Path,
        default=ROOT / "benchmarks" / "yardstick.py",
        help="another script in place of benchmarks/yardstick.py",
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
    parser.add_argument(
        "--avx2", action="store_true", help="on a processor with AVX-512, use only AVX2"
    )
    options = parser.parse_args(arguments)
    if unknown := sorted(set(options.parts) - set(PARTS)):
        parser.error(f"there is no part {unknown[0]}. Choose from: {', '.join(PARTS)}.")
    if not options.yardstick.is_file():
        parser.error(f"there is no yardstick {options.yardstick}. Leave --yardstick out.")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1.")
    return options


def main() -> None:
    options = parse()
    # Before NumPy is imported, and inherited by every process that is started.
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    if options.avx2:
        os.environ.update(AVX2)
    from benchmarks.measure import settle_allocator
    from da_core import EllidaWarning
    from da_plugins.vortex.kernels.lanes import WIDTH

    warnings.simplefilter("ignore", EllidaWarning)  # Growth runs are too short to track anything.
    settle_allocator()
    packages = ", ".join(f"{name} {version(name)}" for name in ("ellida", "numpy", "numba"))
    print(f"Python {platform.python_version()}, {packages}. One thread, {WIDTH} lanes, CPU time.")
    print(f"Medians of {options.repeats} turns, with the range in brackets. Images are timed once.")
    for part in options.parts or PARTS:
        for section in import_module(f"benchmarks.{part}").sections(options):
            print(f"\n{section}", flush=True)


if __name__ == "__main__":
    main()
