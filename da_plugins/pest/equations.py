"""PEST's prior information: linear equations in the transformed parameters."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from da_core import as_number
from da_plugins.inverse import Known
from da_plugins.pest.parameters import Parameters, numbers
from da_plugins.pest.sections import Line

_TERM = re.compile(
    r"\s*(?P<signs>(?:[-+]\s*)*)(?P<factor>[\d.][^\s*]*)\s*\*\s*"
    r"(?:log\s*\(\s*(?P<logged>[^\s()]+)\s*\)|(?P<plain>\S+))\s*"
)


def read_equations(table: Any, lines: Sequence[Line], parameters: Parameters) -> Known | None:
    """Those with a weight above 0, as values of the state that are known to 1 / weight."""
    if not lines:
        return None
    weights, values = numbers(table, "weight", lines), np.empty(len(lines))
    rows = sparse.dok_array((len(lines), len(parameters.adjustable)))
    for row, (equation, line) in enumerate(zip(table["equation"], lines, strict=True)):
        left, _, right = str(equation).lower().partition("=")
        if (value := as_number(right)) is None or weights[row] < 0:
            raise line.error(
                f"{line.text!r} must end with =, a number, a weight of at least 0 and a group."
            )
        while True:
            if not (term := _TERM.match(left)) or (factor := as_number(term["factor"])) is None:
                raise line.error(f"{left.strip()!r} must be terms such as 1.0 * s - 2.0 * log(k).")
            factor *= (-1) ** term["signs"].count("-")
            column, slope, constant = _affine(term["logged"], term["plain"], parameters, line)
            if slope:
                rows[row, column] += factor * slope
            value -= factor * constant
            if not (left := left[term.end() :]):
                break
        values[row] = value
    kept = np.flatnonzero((weights > 0) & (rows.tocsr().count_nonzero(axis=1) > 0))
    return Known(rows.tocsr()[kept], values[kept], 1 / weights[kept]) if len(kept) else None


def _affine(
    logged: str | None, plain: str, parameters: Parameters, line: Line
) -> tuple[int, float, float]:
    """A term's state component, its slope in that, and its constant."""
    if (k := parameters.index.get(name := logged or plain)) is None:
        raise line.error(f"{name!r} is no parameter. Correct the equation.")
    source = int(parameters.source[k])
    size = float(parameters.start[k] if source < 0 else parameters.ratio[k])
    if (source >= 0 and parameters.is_log[source] != bool(logged)) or (logged and size <= 0):
        raise line.error(
            f"write {name if logged else f'log({name})'} here: an equation takes the logarithm of "
            "the parameters that are log-transformed, and only of those."
        )
    if source < 0:
        return source, 0.0, np.log10(size) if logged else size
    return (source, 1.0, np.log10(size)) if logged else (source, size, 0.0)
