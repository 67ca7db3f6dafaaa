"""`ellida export`."""

import argparse

from da_core.exports import export


def execute(arguments: argparse.Namespace) -> int:
    listed = arguments.variables
    names = None if listed is None else [name.strip() for name in listed.split(",")]
    export(arguments.result, arguments.out, variables=names, overwrite=arguments.overwrite)
    print(f"Wrote {arguments.out}")
    return 0
