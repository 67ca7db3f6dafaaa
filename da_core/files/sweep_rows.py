"""The rows of a sweep, and their statistics."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

Row = Mapping[str, Any]

LIKELIHOOD = "total_log_likelihood"


def failed(row: Row) -> bool:
    return row.get("status") != "ok"


def number(value: Any) -> float:
    """A cell as a number, or NaN."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def metrics(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """The columns in which some run has a number, but for the swept `keys`."""
    found = {name: None for row in rows for name, x in row.items() if math.isfinite(number(x))}
    return [name for name in found if name not in (*keys, "seed")]


def main_metric(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """The best measure of error that the runs have. A recorder's is one named `…_error`."""
    present = metrics(rows, keys)
    recorded = [name for name in present if name.endswith("_error") and name != "spread_to_error"]
    preferred = ("rmse", *recorded, "withheld_rmse", "residual_rmse", "spread")
    return next((name for name in preferred if name in present), "rmse")


def setting_text(value: Any) -> str:
    """A swept value as text. A table reads like "lowrank.lrenkf(energy=0.9)"."""
    if not isinstance(value, Mapping):
        return str(value)
    head = value.get("use") or value.get("class", "").rpartition(".")[2]
    inner = [f"{k}={setting_text(v)}" for k, v in value.items() if k not in ("use", "class")]
    return f"{head}({', '.join(inner)})" if inner else str(head)


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The runs by their values of `keys`, in the order of the sweep."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(setting_text(row.get(key)) for key in keys), []).append(row)
    return groups


def direction(metric: str) -> int:
    """1 if a lower value is better, and −1 if a higher one is."""
    return -1 if metric.endswith(LIKELIHOOD) else 1


def quantile(rows: Sequence[Row], metric: str, level: float) -> float:
    """A quantile of `metric` over runs. A failed run counts as infinitely bad."""
    every = (
        direction(metric) * math.inf if failed(row) else number(row.get(metric)) for row in rows
    )
    values = sorted(value for value in every if not math.isnan(value))
    if not values:
        return math.nan
    place = level * (len(values) - 1)
    low, high = values[math.floor(place)], values[math.ceil(place)]
    return low if low in (high, -math.inf) else low + (high - low) * (place % 1)
