"""`ellida report`."""

import argparse

from da_core.files.durable import check_writable
from da_core.reports.page import report


def execute(arguments: argparse.Namespace) -> int:
    source = arguments.result if arguments.result.name else arguments.result.resolve()
    out = arguments.out or source.parent / f"{source.name.removesuffix('.nc')}.html"
    check_writable(out)
    report(arguments.result, out, overwrite=arguments.overwrite)
    print(f"Report: {out}")
    return 0
