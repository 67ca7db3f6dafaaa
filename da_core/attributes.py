"""Looking inside a component, whatever kind of class it has."""

from functools import cached_property
from typing import Any

import attrs


def parts(thing: Any) -> dict[str, Any]:
    """An object's fields or attributes, without its cached properties."""
    kind = type(thing)
    if attrs.has(kind):
        return {field.name: getattr(thing, field.name, None) for field in attrs.fields(kind)}
    found = dict(getattr(thing, "__dict__", {}))
    for owner in kind.__mro__:
        slots = vars(owner).get("__slots__", ())
        for name in [slots] if isinstance(slots, str) else slots:
            if not name.startswith("__") and hasattr(thing, name):
                found[name] = getattr(thing, name)
    return {
        k: v for k, v in found.items() if not isinstance(getattr(kind, k, None), cached_property)
    }
