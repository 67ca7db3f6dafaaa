"""Numbers and names as a sentence has them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def number(value: Any) -> str:
    """A figure to three significant digits, or a dash if there is none."""
    if isinstance(value, bool | str):
        return str(value)
    if isinstance(value, int):
        return f"{value:,}"
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return (f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:.3g}").replace("-", "−")


def share(fraction: float) -> str:
    """A fraction in percent, which is 0% or 100% only if it is exactly so."""
    if 0 < fraction < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < fraction < 1 else f"{fraction:.0%}"


def counted(count: int, noun: str) -> str:
    """As in "1 cycle" and "1,200 cycles"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str], total: int | None = None, most: int = 5) -> str:
    """As in "a, b and c". Of `total` things, those past the first `most` are only counted."""
    shown = list(words[:most])
    if more := (len(words) if total is None else total) - len(shown):
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def name_of(result: "xr.Dataset", dimension: str, position: int) -> str:
    """What to call a component or a sensor."""
    name = result[dimension].values[position]
    kind = "component" if dimension == "state" else dimension
    return str(name) if isinstance(name, str) else f"{kind} {name}"
