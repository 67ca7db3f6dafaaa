"""What the installed Ellida offers to programs. Run it as a script to record a release."""

import argparse
import importlib
import inspect
import json

import attrs

from da_core import discovery, hooks
from da_core.cli.parser import parser
from da_plugins.paper.command import _parser as reproduce_parser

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
    """The signature of each public name, member, flag, hook and offer of a plugin."""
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
    for kind in ("component", "experiment", "reader", "figure"):
        for name, thing in discovery.everything(kind).items():
            found[f"{kind} {name}"] = signature(thing) if callable(thing) else []
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
