"""What the installed Ellida offers to programs.

Run as a module, it prints what no release has recorded, for unreleased.json.
"""

import argparse
import importlib
import inspect
import json
from pathlib import Path

import attrs

from da_core import discovery, hooks
from da_core.cli.parser import parser
from da_core.experiments.observations import Observations, Twin
from da_core.experiments.top_level import Run
from da_plugins.paper.command import _parser as reproduce_parser

UNRELEASED = Path(__file__).with_name("unreleased.json")
MODULES = [
    "da_core",
    *(f"da_core.{x}" for x in ("algebra", "compiled", "fields", "plots", "testing")),
    *(f"da_plugins.{x}" for x in ("elliptic", "enkf", "lorenz", "lowrank", "paper", "vortex")),
    "da_plugins.vortex.figures",
]


def signature(function):
    """Each parameter as "name", "*name" if it is keyword-only, and with "=default"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "…", "VAR_KEYWORD": "*…"}
    return [marks.get(p.kind.name, "") + p.name + _default(p) for p in parameters]


def _default(parameter):
    value = parameter.default
    if value is parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, int | float | str | tuple | None) else "=…"


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("da_core", "da_plugins"))


def _members(kind):
    # A checkpoint or a sweep names an object from Python by its class's module, so that stays too.
    yield f"<is defined in {kind.__module__}>", []
    names = {name for owner in kind.__mro__ if _is_ours(owner) for name in vars(owner)}
    names |= {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield name, signature(member) if inspect.isroutine(member) else []
    for base in kind.__mro__[1:]:
        if base.__name__ in importlib.import_module("da_core").__all__:
            yield f"<is a {base.__name__}>", []


def _flags(command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield (
                    name,
                    [x.dest + "=" * (not x.required) for x in inner._get_positional_actions()],
                )
                yield from ((f"{name} {flag}", takes) for flag, takes in _flags(inner))
        yield from ((flag, ["value"] * (action.nargs != 0)) for flag in action.option_strings)


def surface():
    """The signature of each public name, member, flag, hook, key and offer of a plugin."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, key = getattr(module, name), f"{module.__name__}.{name}"
            found[key] = signature(thing) if _is_ours(thing) and callable(thing) else []
            if _is_ours(thing) and inspect.isclass(thing):
                found |= {f"{key}.{member}": takes for member, takes in _members(thing)}
    found |= {f"ellida {flag}": takes for flag, takes in _flags(parser())}
    found |= {f"ellida reproduce {flag}": takes for flag, takes in _flags(reproduce_parser())}
    found |= {f"hook {k}": signature(v) for k, v in vars(hooks).items() if k.startswith("ellida_")}
    for table, keys in {"": Run, "observations.": Observations, "twin.": Twin}.items():
        found |= {f"key {table}{word.partition('=')[0]}": [word] for word in signature(keys)}
    for kind in discovery.KINDS:
        for name, thing in discovery.everything(kind).items():
            if discovery.plugin_named(name.partition(".")[0]).distribution == "ellida":
                found[f"{kind} {name}"] = signature(thing) if callable(thing) else []
    return found


def releases():
    """What each release added or extended, by its commit."""
    paths = sorted(set(UNRELEASED.parent.glob("*.json")) - {UNRELEASED})
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def unreleased():
    """The part of the surface that is new, or has grown, since the releases."""
    recorded = releases().values()
    return {k: v for k, v in surface().items() if all(old.get(k) != v for old in recorded)}


if __name__ == "__main__":
    entries = sorted(unreleased().items())
    lines = (f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in entries)
    print("{\n" + ",\n".join(lines) + "\n}")
