"""What earlier versions of the checkpoint format stored, in today's form.

A run that was resumed may have archives of several versions, so each has its own. Versions 1 and 2
did not say theirs.
"""

from typing import Any

import numpy as np

from da_core.arrays import Array
from da_core.interfaces.scheme import BeliefScheme
from da_core.results.blocks import Block

_MARK = "core/"


def version_of(header: dict[str, Any]) -> int:
    """That of an archive. Segments were the same in versions 1 and 2."""
    if "format_version" in header:
        return int(header["format_version"])
    return 1 if "filter" in header and "belief" not in header["filter"] else 2


def migrated_block(block: Block, version: int) -> Block:
    """Version 2 marked the core's newer variables, which gave way to a component's."""
    if version > 2:
        return block
    plain = {name: name.removeprefix(_MARK) for name in block if name.startswith(_MARK)}
    names = {old: f"ellida_{new}" if new in block else new for old, new in plain.items()}
    return {names.get(name, name): values for name, values in block.items()}


def migrated_entry(numbers: Array, version: int) -> Array:
    """A smoother's packed entry. In version 2 a link had no residual."""
    return numbers if version > 2 else np.insert(numbers, 3, -1.0)


def migrated_values(values: dict[str, Any], version: int, scheme: object) -> dict[str, Any]:
    """A snapshot's JSON. In version 1, a scheme hid what it carried in fields of its successor."""
    if version > 1:
        return values
    carried = {path: x for path, x in values["scheme"].items() if _is_gone(scheme, path)}
    adapted = {path: x for path, x in values["scheme"].items() if path not in carried}
    belief = {"dict": {"carried": {"dict": carried}}}
    return {"intervals": [], **values, "scheme": adapted, "belief": belief}


def _is_gone(scheme: object, path: str) -> bool:
    return isinstance(scheme, BeliefScheme) and not hasattr(scheme, path.partition(".")[0])
