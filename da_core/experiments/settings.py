"""The tree of an experiment's settings: reading it, changing it, and finding its files."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core import discovery
from da_core.errors import InputError, suggestion
from da_core.files.text import read_lines
from da_core.interfaces.time import as_time

Settings = dict[str, Any]

PLAIN_KEYS = ("format_version", "members", "seed", "start", "window", "figure", "smooth")
ROLES = ("model", "operator", "prior", "scheme")
SECTIONS = ("observations", "twin", "recorders")

MAX_BYTES = 16_000_000
MAX_DEPTH = 32
_MOST_KEY_PARTS = 50_000

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*+'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
_DOTTED = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){2,}+")  # A number has only one dot.


class Text(str):
    """A string that remembers where it was written, in case it names a file.

    `home` is a folder, or the name of a shipped experiment, whose folder differs between machines.
    """

    home: Path | str


def as_path(value: str | os.PathLike[str]) -> Path:
    """The file that a setting names. `-` stays as it is, for standard input."""
    path = Path(os.path.expanduser(value))  # noqa: PTH111 - Path.expanduser raises on "~nobody".
    if value == "-" or not isinstance(value, Text):
        return path
    home = value.home
    folder = Path(discovery.find("experiment", home)).parent if isinstance(home, str) else home
    # Messages should show a file in the working directory as its user typed it.
    return path if folder == Path.cwd() else folder / path


def located(value: Any, home: Path | str, depth: int = 0) -> Any:
    """A copy of a tree of settings whose strings know their `home`."""
    if depth > MAX_DEPTH:
        raise InputError(f"the settings nest more than {MAX_DEPTH} deep. Use `@name` to flatten.")
    if isinstance(value, Mapping):
        return {str(key): located(item, home, depth + 1) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [located(item, home, depth + 1) for item in value]
    if isinstance(value, str | os.PathLike) and not isinstance(value, Text):
        text = Text(os.fspath(value))
        text.home = home
        return text
    if isinstance(value, np.timedelta64 | timedelta):
        return as_time(value, "a setting")
    if isinstance(value, np.datetime64):
        return located(str(value), home)
    return value.item() if isinstance(value, np.generic) else value


def read_settings(path: Path) -> Settings:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} has {path.stat().st_size:,} bytes, and an experiment may have {MAX_BYTES:,}. "
            "Move large arrays to files of their own, and give their names."
        )
    text = "\n".join(line.rstrip("\r\n") for line in read_lines(path))
    _check_keys(text, str(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests more than {MAX_DEPTH} deep. Flatten it.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. "
            + (
                _invisible(text)
                or "Put text in straight quotes, write paths with /, and numbers with a decimal "
                "point."
            )
        ) from None


def _syntax(text: str) -> str:
    """TOML with a letter in place of each string and comment, and its lines where they were."""
    return _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)


def _check_keys(text: str, place: str) -> None:
    """Refuse long dotted keys before the parser, whose memory grows as their length squared."""
    syntax, total = _syntax(text), 0
    for key in _DOTTED.finditer(syntax):
        total += (dots := key[0].count("."))
        if dots > MAX_DEPTH or total > _MOST_KEY_PARTS:
            line = syntax.count("\n", 0, key.start()) + 1
            raise InputError(
                f"{place}, line {line}: keys may nest {MAX_DEPTH} deep, and dotted keys may have "
                f"{_MOST_KEY_PARTS:,} parts in all. Flatten the settings."
            )


def _invisible(text: str) -> str:
    """A sentence on the first character that looks like a space, or like nothing, and is not."""
    syntax = _syntax(text)
    for found in re.finditer(r"[^\x00-\x7f]", syntax):
        if unicodedata.category(found[0]) in ("Zs", "Zl", "Zp", "Cf"):
            above = syntax.count("\n", 0, found.start())
            return (
                f"Line {above + 1} has a {unicodedata.name(found[0]).lower()} "
                f"(U+{ord(found[0]):04X}), as text from a web page or a word processor often does. "
                "Replace each with an ordinary space."
            )
    return ""


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, else text. Nothing means "remove"."""
    if not text.strip():
        return None
    if text.lstrip()[0] in "{[":
        _check_keys(text, text[:40])
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError) as error:
        if text.lstrip()[0] == "{" or (text.lstrip()[0] == "[" and "," in text):
            fault = f"{text[:80]} is not a valid TOML list or table: {error}. {_invisible(text)}"
            raise InputError(fault.rstrip()) from None
        parsed = {}
    if len(parsed) == 1 and "#" not in (text if not isinstance(parsed["value"], str) else ""):
        return parsed["value"]
    spelt = {"True": True, "False": False, "None": None}
    try:
        return spelt[text] if text in spelt else float(text)
    except ValueError:
        return text


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Settings with dotted keys set. A table is replaced before any key inside it is set."""
    for key in sorted(changes, key=lambda key: key.count(".")):
        parts = key.split(".")
        if not all(parts) or len(parts) > MAX_DEPTH:
            raise InputError(f'"{key[:80]}" is not a key. Write it like scheme.energy.')
        settings = _with(settings, parts, located(changes[key], Path.cwd()), key)
    return settings


def normalized(settings: Settings) -> Settings:
    """Settings in which a role given as a bare name has become a table."""
    return {
        key: {"use": value} if key in ROLES and is_name(value) else value
        for key, value in settings.items()
    }


def is_name(value: object) -> bool:
    return isinstance(value, str) and not value.startswith("@")


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value that is not a table, with its dotted key."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from leaves(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _with(table: Any, parts: list[str], value: Any, key: str) -> Any:
    name, rest = parts[0], parts[1:]
    if is_name(table):
        table = {"use": table}
    if attrs.has(type(table)):
        fields = {field.alias: field.name for field in attrs.fields(type(table)) if field.init}
        if name not in fields:
            kind = type(table).__name__
            raise InputError(f'{key}: {kind} has no "{name}". {suggestion(name, fields)}')
        inner = _with(getattr(table, fields[name]), rest, value, key) if rest else value
        return attrs.evolve(table, **{name: str(inner) if is_name(inner) else inner})
    if not isinstance(table, dict):
        raise InputError(f"{key} cannot be set, because {table!r:.60} is not a table.")
    if rest:
        return {**table, name: _with(table.get(name, {}), rest, value, key)}
    if value is None:
        return {other: item for other, item in table.items() if other != name}
    if name == key and isinstance(table.get(name), dict) and is_name(value):
        value = {"use": value}
    return {**table, name: value}
