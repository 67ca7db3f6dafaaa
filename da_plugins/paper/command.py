"""The command `ellida reproduce`."""

import argparse
import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from rich.console import Console

from da_plugins.paper.reproduction import reproduce


def main(arguments: list[str]) -> int:
    """Draw the figures of the low-rank EnKF paper, and check its claims."""
    options = _parser().parse_args(arguments)
    console = Console(stderr=True)
    with console.status("Starting") if sys.stderr.isatty() else nullcontext() as status:
        claims = reproduce(**vars(options), announce=status.update if status else None)
    verdicts = Counter(claim["agrees"] for claim in claims)
    print(
        f"Of {len(claims)} claims, {verdicts['yes']} agree, {verdicts['no']} do not, and "
        f"{verdicts['not judged']} are not judged. See {options.out / 'claims.csv'}, and the "
        "figures beside it."
    )
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ellida reproduce",
        description=main.__doc__,
        epilog="If it is interrupted, the same command does only what is missing.",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for figures, tables and runs"
    )
    parser.add_argument(
        "--quick", action="store_true", help="every figure, from fewer and smaller runs"
    )
    parser.add_argument(
        "--seeds",
        type=_count,
        metavar="N",
        help="runs behind each median (default 10, or 1 with --quick; the paper has 50)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_count, metavar="N", help="local processes (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run the sweeps on a Dask cluster")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f'must be a whole number of at least 1, not "{text}"')
    return int(text)
