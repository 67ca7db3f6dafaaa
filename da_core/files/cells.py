"""Numbers as people write them: either decimal mark, grouped digits, words for a gap."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

from da_core.errors import InputError
from da_core.files.names import quoted
from da_core.numerals import OTHER_MARK, as_number, decimal_marks, tidy

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--"})

_USUAL_GAPS = MISSING | {word.upper() for word in MISSING} | {" ", "None"}
_INFINITE = ("inf", "infinity", "∞")
_WORDS = {".": "point", ",": "comma"}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

Remedy = Callable[[str], str]
"""What to tell the user about a cell that is not a number."""


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a word for a gap."""
    return tidy(cell) in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(decimal_marks(cell))


def resembles_number(cell: str) -> bool:
    """Whether a cell is a number or a faulty one, such as "0,31x", "(2.5)" or "inf"."""
    pattern = r"[-+(<>~ ]*(?:[.,]?\d[\d., ']*(?:e[-+]?\d+)?[^\d]{0,4}|inf|infinity)|#[a-z/0]+[!?]"
    return len(cell) < 100 and re.fullmatch(pattern, tidy(cell)) is not None


class Numbers:
    """Reads the numbers of one file, which has one decimal mark throughout.

    Unless `decimal` states the mark, the first number that can be read only one way settles it.
    """

    def __init__(
        self, decimal: str | None, sample: Iterable[str], missing: Iterable[str | float] = ()
    ) -> None:
        self.stated = decimal is not None
        shown = (marks for cell in sample if len(marks := decimal_marks(cell)) == 1)
        self.mark = decimal or next(shown, None)
        self.gap_words = MISSING | {tidy(word) for word in missing if isinstance(word, str)}
        self.gap_values = {float(word) for word in missing if not isinstance(word, str)}
        self.gap_values |= {float(w) for w in self.gap_words if re.fullmatch(r"-?\d+(\.\d*)?", w)}

    def plain_row(self, cells: Sequence[str]) -> list[float] | None:
        """The fast route, for a row that Python's `float` reads as we would."""
        text = "".join(cells)
        if "_" in text or ("." in text and self.mark != "."):
            return None
        if self.mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = [math.nan if cell in _USUAL_GAPS else float(cell) for cell in cells]
        except ValueError:
            return None
        return None if math.inf in values or -math.inf in values else values

    def value(self, cell: str, remedy: Remedy) -> float:
        """One cell's value, NaN if it is missing. The caller adds the place to an error."""
        if (plain := self.plain_row([cell])) and not math.isnan(plain[0]):
            return plain[0]
        if (text := tidy(cell)) in self.gap_words:
            return math.nan
        if marks := decimal_marks(text):
            value = as_number(text, self._mark_for(text, marks, cell))
            if value is not None and math.isfinite(value):
                return value
        fault = "infinite" if marks or text.lstrip("+-") in _INFINITE else "not a number"
        raise InputError(f"{quoted(cell)} is {fault}. {remedy(cell)}")

    def _mark_for(self, text: str, marks: str, cell: str) -> str:
        if not self.stated and _AMBIGUOUS.fullmatch(text):
            written = "," if "," in text else "."
            if written != (self.mark or "."):
                raise InputError(
                    f"{quoted(cell)} is ambiguous: its {_WORDS[written]} may mark decimals or "
                    'thousands. For readings, set decimal = "," or decimal = "."; in other tables, '
                    "write it with more or fewer decimals."
                )
            self.mark = written
        self.mark = self.mark or (marks if len(marks) == 1 else None)
        if (mark := self.mark or ".") not in marks:
            raise InputError(
                f"{quoted(cell)} has a decimal {_WORDS[OTHER_MARK[mark]]}, but the file is read "
                f"with decimal {_WORDS[mark]}s. Use one decimal mark throughout."
            )
        return mark
