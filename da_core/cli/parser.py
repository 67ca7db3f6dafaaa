"""The command line's grammar."""

import argparse
from importlib import metadata
from pathlib import Path

_EXPERIMENT = "a TOML file, or a shipped experiment that `ellida plugins` lists"


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="ellida",
        description="Estimate a hidden state from a few noisy sensors, with a small ensemble.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"ellida {metadata.version('ellida')}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)

    _run(command("run", "run one experiment"))
    _init(command("init", "copy an experiment and its files, to edit"))
    _sweep(command("sweep", "run an experiment for many settings and seeds"))
    _report(command("report", "write one HTML page about a run or a sweep"))
    _export(command("export", "write a result as a CSV table, or in a plugin's format"))
    _design(command("design", "choose the sensors with which the expected error is least"))
    plugins = command("plugins", "list what is installed, or describe one thing")
    plugins.add_argument("name", nargs="?", metavar="NAME", help="a plugin, or one of its offers")
    _plugin(plugins)
    _experiment(command("check", "run the conformance checks on an experiment's components"))
    for entry in metadata.entry_points(group="ellida.commands"):
        if entry.name not in commands.choices:
            command(entry.name, f"from the plugin in {entry.module}; see its --help")
    return top


def _plugin(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plugin",
        action="append",
        default=[],
        type=Path,
        metavar="FILE.py",
        help="use this file's hooks, as a plugin with the file's name; may be repeated",
    )


def _experiment(command: argparse.ArgumentParser) -> None:
    command.add_argument("experiment", metavar="EXPERIMENT", help=_EXPERIMENT)
    _plugin(command)
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set one key (scheme.energy=0.9), replace a table (scheme=enkf.etkf), or remove "
        "either (KEY=); may be repeated",
    )


def _run(command: argparse.ArgumentParser) -> None:
    _experiment(command)
    add = command.add_argument
    add("--out", type=Path, metavar="FILE.nc", help="save the result, with checkpoints on the way")
    add(
        "--figure",
        type=Path,
        metavar="FILE",
        help="draw the main picture: .png, .pdf, .svg, or .gif for an animation",
    )
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--overwrite", action="store_true", help="replace an earlier result or figure")
    add("--resume", action="store_true", help="go on from the last checkpoint of --out")
    add("--checkpoint-every", type=int, metavar="N", help="cycles between checkpoints")
    add("--workers", type=int, metavar="N", help="spread the members over N local processes")
    add("--scheduler", metavar="ADDRESS", help="spread them over this Dask cluster instead")


def _init(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("experiment", nargs="?", metavar="EXPERIMENT", help=_EXPERIMENT)
    add("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: here")
    add(
        "--plugin",
        dest="starter",
        type=Path,
        metavar="FILE.py",
        help="write a starter for your own model and sensors, and an experiment that uses it",
    )
    add("--overwrite", action="store_true", help="replace files of the same names")


def _sweep(command: argparse.ArgumentParser) -> None:
    _experiment(command)
    add = command.add_argument
    add(
        "--over",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=A,B",
        help="the values of one key; repeat it for a grid",
    )
    add("--seeds", type=int, default=1, metavar="N", help="seeds for each setting (default 1)")
    add("--out", type=Path, required=True, metavar="DIR", help="runs in it are not repeated")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--keep-results", action="store_true", help="store each run's whole result too")
    add("--metric", metavar="COLUMN", help="the column to summarize (default: the error)")


def _report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("result", type=Path, metavar="RESULT", help="a result file, or a sweep's folder")
    add("--out", type=Path, metavar="FILE.html", help="default: RESULT with the suffix .html")
    add("--overwrite", action="store_true", help="replace a file that is not an earlier report")
    _plugin(command)


def _design(command: argparse.ArgumentParser) -> None:
    _experiment(command)
    add = command.add_argument
    add("--choose", type=int, required=True, metavar="K", help="how many, the kept ones included")
    add("--keep", action="append", default=[], metavar="A,B", help="sensors that must be chosen")
    add("--target", metavar="NAME", help='the derived output whose error counts, or "state"')
    add("--draws", type=int, default=8, metavar="N", help="from the prior, at most (default 8)")
    add("--figure", type=Path, metavar="FILE", help="draw the expected error against K")
    add("--overwrite", action="store_true", help="replace an earlier figure")
    add("--json", action="store_true", help="print the design as one JSON object")


def _export(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("result", type=Path, metavar="RESULT", help="a result file")
    add("--out", type=Path, required=True, metavar="FILE", help="its suffix chooses the format")
    add("--variables", metavar="A,B", help="write only these, such as mean,spread")
    add("--overwrite", action="store_true", help="replace an earlier file")
    _plugin(command)
