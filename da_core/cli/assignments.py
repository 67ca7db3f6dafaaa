"""Reading `--set KEY=VALUE` and `--over KEY=A,B`."""

import argparse
from typing import Any

from da_core.errors import InputError
from da_core.experiments.experiment import Experiment
from da_core.experiments.settings import changed, parse_value


def experiment(arguments: argparse.Namespace) -> Experiment:
    """The named experiment, with its `--set` options applied."""
    return Experiment.load(arguments.experiment, _changes(arguments.set))


def study(arguments: argparse.Namespace) -> tuple[Experiment, dict[str, list[Any]]]:
    """The experiment and the grid of a sweep. A key set inside a swept table reaches each value."""
    axes, outside = _grid(arguments.over), {}
    for key, value in _changes(arguments.set).items():
        if key in axes:
            raise InputError(f"{key} is given to both --set and --over. Keep one.")
        table = next((swept for swept in axes if key.startswith(f"{swept}.")), None)
        if table is None:
            outside[key] = value
        else:
            inner = {f"table{key.removeprefix(table)}": value}
            axes[table] = [changed({"table": each}, inner)["table"] for each in axes[table]]
    return Experiment.load(arguments.experiment, outside), axes


def _changes(options: list[str]) -> dict[str, Any]:
    pairs = (_split(text, "--set", "members=20") for text in options)
    return {key: parse_value(text) for key, text in pairs}


def _grid(options: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for key, text in (_split(option, "--over", "members=10,20") for option in options):
        items = _items(text)
        if key in axes or not all(items):
            raise InputError(f"--over {key}={text}: give each key once, with no empty value.")
        axes[key] = [parse_value(item) for item in items]
    return axes


def _split(text: str, option: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'{option} takes a key and a value, as in {example}, not "{text}".')
    return key.strip(), value.strip()


def _items(text: str) -> list[str]:
    """The parts between the commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and not depth:
            items.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        items[-1] += character
    return [item.strip() for item in items]
