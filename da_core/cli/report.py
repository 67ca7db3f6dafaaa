"""`ellida report`."""

import argparse

from da_core.errors import InputError
from da_core.files.durable import check_writable
from da_core.reports.page import report


def execute(arguments: argparse.Namespace) -> int:
    source = arguments.result if arguments.result.name else arguments.result.resolve()
    out = arguments.out or source.parent / f"{source.name.removesuffix('.nc')}.html"
    check_writable(out)
    if out.exists() and out.suffix.lower() not in (".html", ".htm") and not arguments.overwrite:
        raise InputError(f"{out} exists and is not an HTML page. Choose a name that ends in .html.")
    report(arguments.result, out)
    print(f"Report: {out}")
    return 0
