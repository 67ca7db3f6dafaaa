"""Building the objects that an experiment's tables describe."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from da_core import discovery
from da_core.errors import ComponentError, EllidaError, InputError, suggestion
from da_core.experiments import values
from da_core.experiments.description import described, file_digest
from da_core.experiments.inputs import RecordedInputs
from da_core.experiments.settings import MAX_DEPTH, PLAIN_KEYS, SECTIONS, as_path, is_name
from da_core.experiments.signatures import REQUIRED, Argument, arguments, takes_any_keyword
from da_core.files.binary import read_arrays
from da_core.files.columns import Column
from da_core.files.table import read_table
from da_core.unknowns.blueprints import Call


class Builder:
    """Builds each table once, when it is first needed.

    It notes what a result should record: the `defaults` that were used, the digest of each file
    that was read, and the `plugins`. `argument_names` and `references` tell which tables can be
    asked for.
    """

    def __init__(self, settings: Mapping[str, Any], source: str) -> None:
        others = (*PLAIN_KEYS, *SECTIONS, "unknowns")
        self.tables = {k: v for k, v in settings.items() if k not in others}
        self.unknowns: dict[str, Any] = settings.get("unknowns", {})
        self.calls: dict[int, Call] = {}
        self.defaults: dict[str, Any] = {}
        self.files: dict[str, str] = {}
        self.paths: list[Path] = []
        self.argument_names: set[str] = set()
        self.references: set[str] = set()
        self.plugins: set[str] = set()
        self.row_names: dict[str, tuple[str, ...]] = {}
        self.inputs = RecordedInputs()
        self._source = source
        self.built: dict[str, Any] = {}
        self._pending: list[str] = []

    def error(self, key: str, problem: object) -> InputError:
        return InputError(f"{self._source}, {key}: {problem}")

    def table(self, name: str, wanted_by: str = "") -> Any:
        """The object of a top-level table."""
        if name not in self.built:
            if name not in self.tables:
                hint = suggestion(name, self.tables)
                raise self.error(wanted_by or name, f"there is no table [{name}]. {hint}")
            if name in self._pending or len(self._pending) > MAX_DEPTH:
                chain = " → ".join([*self._pending, name])
                raise self.error(wanted_by, f"tables need each other in a circle: {chain}.")
            self._pending.append(name)
            self.built[name] = self._resolved(self.tables[name], name)
            self._pending.pop()
        return self.built[name]

    def supply(self, objects: Mapping[str, Any]) -> None:
        """Let the objects that came with a recording stand for the tables of their names."""
        for name, thing in objects.items():
            if name in self.built:
                raise self.error("observations", f"the reader both needs and replaces [{name}].")
            self.tables[name] = self.built[name] = thing

    def check(self, value: Any, key: str) -> None:
        """Refuse unknown components and keys anywhere under `key`, without building anything."""
        if isinstance(value, dict):
            if "use" in value:
                given = [name for name in value if name != "use"]
                self.check_keys(self.registered("component", value["use"], key), given, key)
            for name, item in value.items():
                self.check(item, f"{key}.{name}")
        elif isinstance(value, list):
            for index, item in enumerate(value):
                if isinstance(item, dict | str):
                    self.check(item, f"{key}[{index}]")
        elif isinstance(value, str) and value.startswith("@"):
            self.references.add(value[1:])

    def check_keys(
        self, component: Callable[..., Any], given: list[str], key: str, also: tuple[str, ...] = ()
    ) -> None:
        valid = [*arguments(component), *also]
        self.argument_names.update(valid)
        for name in given:
            if name not in valid and not takes_any_keyword(component):
                raise self.error(key, f'"{name}" is an unknown key. {suggestion(name, valid)}')

    def registered(self, kind: str, name: object, key: str) -> Any:
        if not isinstance(name, str):
            raise self.error(key, f"the name of a {kind} must be text, not {name!r:.60}.")
        try:
            found = discovery.find(kind, str(name))
        except InputError as error:
            raise self.error(key, error) from error.__cause__
        self.plugins.add(name.partition(".")[0])
        return found

    def build(self, component: Callable[..., Any], given: Mapping[str, Any], key: str) -> Any:
        """Call a component with a table's keys. One left out receives the table of its name."""
        self.check_keys(component, list(given), key)
        known = arguments(component)
        keywords = {
            name: self.value(value, known.get(name, Argument(Any, REQUIRED)), f"{key}.{name}")
            for name, value in given.items()
        }
        names = next(
            (self.row_names[k] for n in given if (k := f"{key}.{n}") in self.row_names), ()
        )
        for name, argument in known.items():
            if name in keywords:
                continue
            other = self.tables.get(argument.also_in or "")
            if isinstance(other, dict) and name in other:
                keywords[name] = self.value(other[name], argument, f"{argument.also_in}.{name}")
            elif name in self.tables and name not in self._pending[-1:]:
                keywords[name] = self.value(f"@{name}", argument, f"{key}.{name}")
            elif name == "names" and names:
                keywords[name] = names
            elif argument.default is REQUIRED:
                kind = values.described(argument.hint)
                raise self.error(key, f'the key "{name}" is missing. Give {kind}.')
            elif isinstance(argument.default, bool | int | float | str | tuple):
                self.defaults[f"{key}.{name}"] = described(argument.default)
        try:
            built = component(**keywords)
        except InputError as error:
            raise self.error(key, error) from None
        except (EllidaError, MemoryError):
            raise
        except Exception as error:
            name = getattr(component, "__name__", "the component")
            problem = f"{name} raised {type(error).__name__}: {error}"
            # A stranger's validator says that a value is wrong with a ValueError.
            if isinstance(error, ValueError):
                raise self.error(key, problem) from error
            raise ComponentError(f"{self._source}, {key}: {problem}") from error
        self.calls.setdefault(id(built), Call(built, component, keywords))
        return built

    def value(self, value: Any, argument: Argument, key: str) -> Any:
        """A setting as the type that `argument` asks for."""
        kinds = values.options(argument.hint)
        value = self._resolved(value, key)
        try:
            result = values.structured(value, argument.hint)
        except ValueError as error:
            if is_name(value) and np.ndarray in kinds and _has_a_suffix(value, len(kinds)):
                return self._array_file(as_path(value), argument.columns, key)
            if is_name(value) and "." in value and any(map(values.is_class, kinds)):
                return self.value({"use": value}, argument, key)
            raise InputError(f"{self._source}: {key} {error}") from None
        if isinstance(result, Path) and result.is_file():
            self._note_file(key, result)
        for index, item in enumerate(result if isinstance(result, list | tuple) else ()):
            if isinstance(item, Path) and item.is_file():
                self._note_file(f"{key}[{index}]", item)
        return result

    def _resolved(self, value: Any, key: str) -> Any:
        """A value whose references and nested tables have become objects."""
        if isinstance(value, str) and value.startswith("@"):
            return self.table(value[1:], key)
        if isinstance(value, list):
            return [self._resolved(item, f"{key}[{index}]") for index, item in enumerate(value)]
        if isinstance(value, Column):
            try:
                return self.inputs.take(value)
            except InputError as error:
                raise self.error(key, error) from None
        if not isinstance(value, dict):
            return value
        if "use" not in value:
            return {name: self._resolved(item, f"{key}.{name}") for name, item in value.items()}
        given = {name: item for name, item in value.items() if name != "use"}
        built = self.build(self.registered("component", value["use"], key), given, key)
        return self._resolved(built, key) if isinstance(built, Column) else built

    def _array_file(self, path: Path, columns: tuple[str, ...] | None, key: str) -> Any:
        try:
            if path.suffix.lower() == ".npy":
                (array,) = read_arrays(path).values()
            else:
                table = read_table(path, columns)
                array = table.values[:, 0] if table.values.shape[1] == 1 else table.values
                if table.names is not None:
                    self.row_names[key] = tuple(table.names)
        except InputError as error:
            raise self.error(key, error) from None
        self._note_file(key, path)
        return array

    def _note_file(self, key: str, path: Path) -> None:
        self.files[key] = file_digest(path)
        self.paths.append(path)


def _has_a_suffix(text: str, kinds: int) -> bool:
    """Whether text is meant as a file, and is not a misspelt word or number."""
    return kinds == 1 or Path(text).suffix[1:2].isalpha() or as_path(text).is_file()
