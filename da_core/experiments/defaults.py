"""The scheme, the model and the members of an experiment that names none."""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any

from da_core.components.models import StaticModel
from da_core.errors import InputError
from da_core.experiments import sources
from da_core.experiments.builder import Builder
from da_core.interfaces.recording import Recording

_STATIC_SCHEME, _SCHEME = "inverse.invert", "lowrank.hybrid"
_STATIC_MEMBERS, _MEMBERS = 200, 20  # A static scheme runs none of them.


def is_single(settings: Mapping[str, Any], recording: Recording | None, start: float) -> bool:
    """Whether there is one observation. `recording` is `None` for live readings."""
    table, twin = settings["observations"], settings.get("twin", {})
    if isinstance(table, list):
        return len(table) == 1
    if recording is not None:
        return len(list(itertools.islice(recording.rows, 2))) == 1
    interval, stop = twin.get("interval"), twin.get("stop")
    if "file" in table or not (isinstance(interval, Real) and isinstance(stop, Real)):
        return False
    return float(interval) > 0 and sources.cycle_count(start, float(interval), float(stop)) == 1


def lacks_scheme(tables: Mapping[str, Any]) -> bool:
    """A table with no `use` has keys for the default."""
    return isinstance(table := tables.get("scheme", {}), dict) and "use" not in table


def complete(builder: Builder, name: str, single: bool) -> int:
    """Add the tables that are left out, and return the default number of members."""
    tables = builder.tables
    if "model" not in tables:
        if not single:
            raise InputError(f"{name} has no [model] table. Add one.")
        tables["model"] = {"use": "core.static"}
        builder.defaults["model.use"] = "core.static"
    if lacks_scheme(tables):
        is_static = single and not builder.unknowns and _is_static(builder)
        builder.defaults["scheme.use"] = use = _STATIC_SCHEME if is_static else _SCHEME
        tables["scheme"] = {"use": use, **tables.get("scheme", {})}
    scheme = tables["scheme"]
    named = scheme.get("use") if isinstance(scheme, dict) else None
    return _STATIC_MEMBERS if named == _STATIC_SCHEME else _MEMBERS


def _is_static(builder: Builder) -> bool:
    return type(builder.table("model")) is StaticModel
