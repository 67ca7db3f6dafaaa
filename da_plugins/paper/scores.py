"""The errors of many runs, and their statistics. A failed run counts, with an infinite error."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from da_core import Array
from da_plugins.paper.plan import FREE, Example, Method

Row: TypeAlias = Mapping[str, Any]


@attrs.define
class Scores:
    """The sweeps of one example, by method, ensemble size and localization half-width.

    A statistic of something that was not run is NaN.
    """

    example: Example
    _rows: dict[tuple[Method, int, float | None], dict[int, Row]] = attrs.field(
        factory=lambda: defaultdict(dict), init=False
    )

    def add(self, method: Method, rows: Iterable[Row]) -> None:
        for row in rows:
            width = row.get("scheme.localization")
            key = method, int(row["members"]), None if width is None else float(width)
            self._rows[key][int(row["seed"])] = row

    def of_seeds(self, seeds: Iterable[int]) -> "Scores":
        """These scores with only `seeds`, which may repeat."""
        chosen, seeds = Scores(self.example), list(seeds)
        for case, rows in self._rows.items():
            chosen._rows[case] = {index: rows[seed] for index, seed in enumerate(seeds)}
        return chosen

    def cases(self) -> list[tuple[Method, int, float | None]]:
        return sorted(self._rows, key=lambda case: (case[0].name, case[1], case[2] or math.inf))

    def members(self, method: Method) -> list[int]:
        return [count for m, count, width in self.cases() if m == method and width is None]

    def half_widths(self, method: Method, members: int) -> list[float]:
        return [w for m, count, w in self.cases() if (m, count) == (method, members) and w]

    def errors(self, method: Method, members: int, width: float | None = None) -> Array:
        """One for each seed, in the seeds' order."""
        rows = self._rows.get((method, members, width), {})
        return np.array([self._error(rows[seed]) for seed in sorted(rows)])

    def quantile(
        self, level: float, method: Method, members: int, width: float | None = None
    ) -> float:
        errors = np.sort(self.errors(method, members, width))
        if not len(errors):
            return math.nan
        place = level * (len(errors) - 1)
        below, above = errors[math.floor(place)], errors[math.ceil(place)]
        return float(above if math.isinf(above) else below + (above - below) * (place % 1))

    def median(self, method: Method, members: int, width: float | None = None) -> float:
        return self.quantile(0.5, method, members, width)

    def diverged(self, method: Method, members: int, width: float | None = None) -> int:
        """The runs that failed, or did no better than the same ensemble with no assimilation."""
        errors = self.errors(method, members, width)
        return int(np.sum(errors >= self.errors(FREE, members))) if len(errors) else 0

    def rank_history(self, method: Method, name: str) -> tuple[Array, Array]:
        """Times, and the median of "rank_x" or "rank_y" over the runs that finished."""
        rows = self._rows.get((method, self.example.rank_members, None), {}).values()
        ranks = [
            [row[key] for key in sorted(row) if key.startswith(f"{name}_")]
            for row in rows
            if row["status"] == "ok"
        ]
        if not ranks:
            return np.empty(0), np.empty(0)
        parts = len(ranks[0])
        return 12 * (np.arange(parts) + 0.5) / parts, np.median(ranks, axis=0)

    def table(self) -> list[dict[str, Any]]:
        """A row of statistics for each case."""
        levels = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
        return [
            {
                "example": self.example.number,
                "filter": case[0].label,
                "members": case[1],
                "half_width": case[2],
                "seeds": len(self.errors(*case)),
                "failed": int(np.isinf(self.errors(*case)).sum()),
                "diverged": None if case[0] == FREE else self.diverged(*case),
                **{name: self.quantile(level, *case) for name, level in levels.items()},
            }
            for case in self.cases()
        ]

    def _error(self, row: Row) -> float:
        error = row.get(self.example.metric) if row["status"] == "ok" else None
        return math.inf if error is None or math.isnan(error) else float(error)
