"""The JSON of stored formats, and the version that each carries."""

import json
import re
from pathlib import Path
from typing import Any

from da_core.errors import InputError

_STRING_OR_WORD = re.compile(r'"(?:[^"\\]++|\\.)*+"|Infinity|NaN')
_REMEDY = "Restore it, or start afresh."


def to_json(value: Any, indent: int | None = None) -> str:
    """Valid JSON. NaN becomes null, and infinity 1e999, which parsers read back as infinity."""
    words, text = {"Infinity": "1e999", "NaN": "null"}, json.dumps(value, indent=indent)
    return _STRING_OR_WORD.sub(lambda found: words.get(found[0], found[0]), text)


def check_version(found: object, newest: int, path: Path | str, kind: str) -> None:
    """Refuse a file that is not of this kind, or that a later release wrote."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{path} is not an Ellida {kind}: its format_version is {found!r}.")
    if found > newest:
        raise InputError(
            f"{path} has version {found} of the {kind} format, and this Ellida reads up to version "
            f"{newest}. Upgrade Ellida."
        )


def read_manifest(path: Path, newest: int, kind: str, keys: set[str]) -> dict[str, Any]:
    """The JSON file that describes a folder of ours. It has a version, and `keys`."""
    try:
        manifest = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). {_REMEDY}") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    check_version(version, newest, path, kind)
    if missing := keys - set(manifest):
        raise InputError(f"{path} is damaged: it lacks {min(missing)}. {_REMEDY}")
    return dict(manifest)
