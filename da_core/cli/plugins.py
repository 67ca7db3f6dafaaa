"""`ellida plugins`."""

import argparse
import inspect
import re
from pathlib import Path
from typing import Any

import attrs

from da_core import discovery
from da_core.cli.terminal import aligned
from da_core.errors import InputError
from da_core.experiments import values
from da_core.experiments.signatures import REQUIRED, arguments


def execute(options: argparse.Namespace) -> int:
    name = options.name
    chosen = [plugin for plugin in discovery.plugins() if name in (None, plugin.name)]
    if chosen:
        print("\n\n".join(map(_listing, chosen)))
        if name is None:
            print("\n`ellida plugins NAME` gives the arguments of one of these.")
        return 0
    prefix, _, short = name.partition(".")
    if plugin := discovery.plugin_named(prefix):
        for kind in discovery.KINDS:
            if short in (offers := plugin.offers(kind)):
                print(_details(name, kind, offers[short]))
                return 0
    names = [full for kind in discovery.KINDS for full in discovery.everything(kind)]
    names += [plugin.name for plugin in discovery.plugins()]
    raise InputError(f'no plugin offers "{name}". {discovery.nearest(name, names)}')


def _listing(plugin: discovery.Plugin) -> str:
    rows = []
    faults: dict[str, None] = {}
    for kind in discovery.KINDS:
        try:
            offers = plugin.offers(kind)
        except InputError as error:
            faults[f"  error: {error}"] = None
            continue
        for name, thing in sorted(offers.items()):
            full = name if kind == "command" else f"{plugin.name}.{name}"
            rows.append((kind, full, _text(kind, thing).lstrip("# ").partition("\n")[0]))
    heading = f"{plugin.name}  ({plugin.distribution} {plugin.version})"
    return "\n".join(filter(None, [heading, aligned(rows), *faults]))


def _text(kind: str, thing: Any) -> str:
    if kind == "experiment":
        return Path(thing).read_text(encoding="utf-8", errors="replace")
    return inspect.cleandoc(thing.__doc__ or "")


def _details(name: str, kind: str, thing: Any) -> str:
    if kind not in ("component", "reader"):
        return f"{name}: {kind}\n\n{_text(kind, thing)}"
    rows = [
        (key, _type_name(argument.hint), _default(argument.default))
        for key, argument in arguments(thing).items()
    ]
    table = aligned([("argument", "type", "default"), *rows]) if rows else "It takes no arguments."
    origin = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"
    return f"{name}: {kind}, {origin}\n\n{table}\n\n{_text(kind, thing)}".rstrip()


def _type_name(hint: Any) -> str:
    names = (
        option.__name__ if isinstance(option, type) else re.sub(r"(\w+\.)+(?=\w)", "", str(option))
        for option in values.options(hint)
    )
    words = {"NoneType": "None", "ndarray": "array"}
    return " | ".join(dict.fromkeys(words.get(name, name) for name in names))


def _default(default: Any) -> str:
    if default is REQUIRED:
        return "required"
    return "computed" if default is attrs.NOTHING else f"{default!r:.50}"
