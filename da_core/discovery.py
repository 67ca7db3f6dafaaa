"""Finding plugins through entry points and in files. One is imported only when it is asked for.

Each plugin gets a pluggy manager of its own, so that a broken one leaves nothing behind.
"""

import hashlib
import json
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pluggy

from da_core import hooks
from da_core.errors import EllidaWarning, InputError, suggestion

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("component", "experiment", "reader", "figure", "exporter", "command")
CORE_COMMANDS = ("run", "init", "sweep", "report", "plugins", "check", "export", "design")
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
            plugin = self._load()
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

    def _load(self) -> Any:
        return self._entry.load()

    def _fault(self, problem: str, cause: BaseException | None = None) -> InputError:
        source = f"{self.distribution} {self.version}".strip()
        error = InputError(f'the plugin "{self.name}" ({source}) is broken: {problem}.')
        error.__cause__ = cause
        return error


class PluginFile(NamedTuple):
    """A plugin in one file. It holds its code, so that a worker on any machine can load it."""

    path: Path
    code: bytes


class FilePlugin(Plugin):
    """The plugin of a file. Its name is the file's, and its version is a digest of the code."""

    def __init__(self, file: PluginFile) -> None:
        # The prefix keeps a file called random.py from taking the place of that module.
        module = "ellida_file_" + re.sub(r"\W", "_", file.path.stem)
        super().__init__(metadata.EntryPoint(file.path.stem, module, "ellida"), ())
        self.file = file

    @property
    def distribution(self) -> str:
        return self.file.path.name

    @property
    def version(self) -> str:
        return hashlib.sha256(self.file.code).hexdigest()[:16]

    def _load(self) -> ModuleType:
        import cloudpickle

        module = sys.modules[self.module] = ModuleType(self.module)
        module.__file__ = str(self.file.path)
        exec(compile(self.file.code, self.file.path, "exec", dont_inherit=True), vars(module))
        cloudpickle.register_pickle_by_value(module)
        return module

    def _fault(self, problem: str, cause: BaseException | None = None) -> InputError:
        frames = traceback.extract_tb(cause.__traceback__ if cause else None)
        lines = [frame.lineno for frame in frames if frame.filename == str(self.file.path)]
        place = f", line {lines[-1]}" if lines else ""
        error = InputError(f"the plugin {self.distribution}{place} is broken: {problem}.")
        error.__cause__ = cause
        return error


_in_use: list[FilePlugin] = []
_file_plugin = cache(FilePlugin)


@contextmanager
def plugin_files(*files: str | os.PathLike[str] | PluginFile) -> Iterator[None]:
    """Within the block, the hooks of these Python files count as plugins, as with `--plugin`.

    Each plugin has its file's name: what `rig.py` offers as `"pump"` is `rig.pump`. A file may
    import its neighbours. A sweep that is started in the block sends the files to its workers.

    >>> import pathlib, tempfile
    >>> from da_core import Experiment, run
    >>> code = '''
    ... from da_core import Quantiles, hookimpl
    ... @hookimpl
    ... def ellida_components():
    ...     return {"bands": Quantiles}
    ... '''
    >>> settings = {"twin.stop": 1.0, "window": None, "recorders.bands": "rig.bands"}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "rig.py").write_text(code)
    ...     with plugin_files(f"{folder}/rig.py"):
    ...         run(Experiment.load("lorenz.l63", settings))["quantiles"].dims
    ('time', 'quantile', 'state')
    """
    before, folders = list(_in_use), []
    try:
        for file in files:
            plugin = _file_plugin(file if isinstance(file, PluginFile) else _read(Path(file)))
            if plugin in _in_use:
                continue
            if rival := plugin_named(plugin.name):
                raise InputError(
                    f'{plugin.file.path}: the name "{plugin.name}" is taken by a plugin from '
                    f"{rival.distribution}. Rename the file."
                )
            if (folder := str(plugin.file.path.parent)) not in sys.path:
                sys.path.append(folder)
                folders.append(folder)
            plugin.offers("component")  # A broken file is reported now.
            _in_use.append(plugin)
        yield
    finally:
        _in_use[:] = before
        sys.path[:] = [folder for folder in sys.path if folder not in folders]


def files_in_use() -> tuple[PluginFile, ...]:
    return tuple(plugin.file for plugin in _in_use)


def _read(path: Path) -> PluginFile:
    if path.suffix != ".py" or not path.is_file():
        raise InputError(
            f"there is no Python file {path}. Give a plugin's .py file, or have one written "
            "with `ellida init --plugin rig.py`."
        )
    return PluginFile(path.absolute(), path.read_bytes())


def plugins() -> list[Plugin]:
    """Every installed plugin, by name, and then the files in use. None is imported."""
    return [*_plugins(tuple(sys.path)), *_in_use]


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
    own = f" If it is in a file of yours, add --plugin {prefix}.py."
    raise InputError(
        f'there is no {kind} "{name}". {nearest(name, everything(kind))} '
        f"`ellida plugins` lists what is installed.{own * (plugin is None and bool(short))}"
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
        if plugin.contested or not (owns_a_class or plugin.name in used or plugin in _in_use):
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
