"""Finding plugins through entry points. One is imported only when it is asked for.

Each plugin gets a pluggy manager of its own, so that a broken one leaves nothing behind.
"""

import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from da_core import hooks
from da_core.errors import EllidaWarning, InputError, suggestion

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("component", "experiment", "reader", "figure", "command")
CORE_COMMANDS = ("run", "init", "sweep", "report", "plugins", "check")
_SHORT_NAME = re.compile(r"\w[\w-]*")


class Plugin:
    """One entry point of the group `ellida`."""

    def __init__(self, entry: metadata.EntryPoint, rivals: Iterable[metadata.EntryPoint]) -> None:
        self.name, self.module = entry.name, entry.module
        self._entry, self._rivals = entry, list(rivals)

    @property
    def distribution(self) -> str:
        return _distribution(self._entry)

    @property
    def version(self) -> str:
        return self._entry.dist.version if self._entry.dist else ""

    @property
    def contested(self) -> bool:
        """Whether its name belongs to another. A name that came with Ellida was there first."""
        return bool(self._rivals) and self.distribution != "ellida"

    def offers(self, kind: str) -> dict[str, Any]:
        """What one of its hooks returns, by short name. A fault is an `InputError`."""
        manager = self._manager
        if isinstance(manager, InputError):
            raise manager
        hook = f"ellida_{kind}s"
        try:
            answers = getattr(manager.hook, hook)()
        except (Exception, SystemExit) as error:
            raise self._fault(f"{hook} raised {type(error).__name__}: {error}", error) from error
        offers = answers[0] if answers else {}
        if not answers and getattr(manager.hook, hook).get_hookimpls():
            offers = None
        if not isinstance(offers, Mapping):
            raise self._fault(f"{hook} returned {offers!r:.60}. It must return a dict of names")
        for name, thing in offers.items():
            if problem := _problem(kind, name, thing):
                raise self._fault(f"{hook} offers {name!r}, {problem}")
        return dict(offers)

    @cached_property
    def _manager(self) -> pluggy.PluginManager | InputError:
        if self.contested:
            others = " and ".join(map(_distribution, self._rivals))
            return self._fault(f"its name is already taken by {others}. Rename its entry point")
        if not _SHORT_NAME.fullmatch(self.name):
            return self._fault("its name may hold only letters, digits, - and _")
        manager = pluggy.PluginManager("ellida")
        manager.add_hookspecs(hooks)
        try:
            plugin = self._entry.load()
            manager.register(plugin, self.name)
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            valid = [f"ellida_{kind}s" for kind in KINDS]
            return self._fault(f"{' '.join(str(error).split())}. The hooks are {', '.join(valid)}")
        except (Exception, SystemExit) as error:
            return self._fault(f"its import raised {type(error).__name__}: {error}", error)
        if not manager.get_hookcallers(plugin):
            return self._fault("it implements no hook. Mark `ellida_components` with @hookimpl")
        return manager

    def _fault(self, problem: str, cause: BaseException | None = None) -> InputError:
        source = f"{self.distribution} {self.version}".strip()
        error = InputError(f'the plugin "{self.name}" ({source}) is broken: {problem}.')
        error.__cause__ = cause
        return error


def plugins() -> list[Plugin]:
    """Every installed plugin, by name. None is imported."""
    return _plugins(tuple(sys.path))


@cache
def _plugins(search_path: tuple[str, ...]) -> list[Plugin]:
    entries = sorted(metadata.entry_points(group="ellida"), key=lambda entry: entry.name)
    return [
        Plugin(
            entry, [other for other in entries if other.name == entry.name and other is not entry]
        )
        for entry in entries
    ]


def plugin_named(name: str) -> Plugin | None:
    """The plugin that holds a name, or a broken one that claims it."""
    claimants = [plugin for plugin in plugins() if plugin.name == name]
    return min(claimants, key=lambda plugin: plugin.contested, default=None)


def announcer(command: str) -> Plugin | None:
    """The plugin that announces a command in the entry-point group `ellida.commands`."""
    modules = {
        entry.module for entry in metadata.entry_points(group="ellida.commands", name=command)
    }
    candidates = [plugin for plugin in plugins() if plugin.module in modules]
    return candidates[0] if len(candidates) == 1 else None


def find(kind: str, name: str) -> Any:
    """The component, experiment, reader or figure that is registered as `plugin.name`."""
    prefix, _, short = name.partition(".")
    plugin = plugin_named(prefix)
    if plugin is not None and short in (offers := plugin.offers(kind)):
        return offers[short]
    raise InputError(
        f'there is no {kind} "{name}". {nearest(name, everything(kind))} '
        "`ellida plugins` lists what is installed."
    )


def nearest(name: str, valid: Iterable[str]) -> str:
    """Like `suggestion`, but a name with a wrong or missing prefix finds its plugin."""
    valid = list(valid)
    short = name.rpartition(".")[2].lower()
    return suggestion(name, [v for v in valid if v.rpartition(".")[2].lower() == short] or valid)


def everything(kind: str) -> dict[str, Any]:
    """All that working plugins offer of one kind, by full name. This imports them all."""
    found: dict[str, Any] = {}
    for plugin in plugins():
        try:
            found |= {f"{plugin.name}.{name}": x for name, x in plugin.offers(kind).items()}
        except InputError:
            continue
    return found


def figures_for(result: "xr.Dataset") -> dict[str, Callable[..., Any]]:
    """The figure functions of the plugins that a result used, its main figure first."""
    classes = json.loads(result.attrs.get("classes", "{}")).values()
    used = json.loads(result.attrs.get("plugins", "[]"))
    main = json.loads(result.attrs.get("experiment", "{}")).get("figure", "")
    figures: dict[str, Callable[..., Any]] = {}
    for plugin in plugins():
        owns_a_class = any(name.startswith(f"{plugin.module}.") for name in classes)
        if plugin.contested or not (owns_a_class or plugin.name in used):
            continue
        try:
            figures |= {f"{plugin.name}.{k}": draw for k, draw in plugin.offers("figure").items()}
        except InputError as error:
            warnings.warn(str(error), EllidaWarning, stacklevel=2)
    return dict(sorted(figures.items(), key=lambda item: item[0] != main))


def _distribution(entry: metadata.EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


def _problem(kind: str, name: object, thing: object) -> str | None:
    if not isinstance(name, str) or not _SHORT_NAME.fullmatch(name):
        return "but a name holds only letters, digits, - and _. The plugin's prefix is added to it"
    if kind == "experiment":
        is_file = isinstance(thing, str | os.PathLike) and Path(thing).is_file()
        return None if is_file else f"but {thing!r} is not a file"
    if kind == "command" and name in CORE_COMMANDS:
        return "a name that is already taken"
    return None if callable(thing) else f"but {thing!r:.60} is not a class or a function"
