"""Numbers as people write them: either decimal mark, grouped digits, words for a gap."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from da_core.files.names import quoted

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--"})

_USUAL_GAPS = MISSING | {word.upper() for word in MISSING} | {" ", "None"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "\x00": None, "’": "'"})
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{_OTHER[mark]} ']\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][-+]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


class BadCell(Exception):
    """A cell cannot be read. Its reader adds the place to the message."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.remedy = remedy
        self.index = 0


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else "".join(map(_plain_character, cell))
    return text.translate(_SIGNS).strip().lower()


def _plain_character(character: str) -> str:
    # "10²" must not become 102.
    raised = unicodedata.category(character) == "No"
    return character if raised else unicodedata.normalize("NFKC", character)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a word for a gap."""
    return _tidy(cell) in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    text = _tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def resembles_number(cell: str) -> bool:
    """Whether a cell is a number or a faulty one, such as "0,31x", "(2.5)" or "inf"."""
    pattern = r"[-+(<>~ ]*(?:[.,]?\d[\d., ']*(?:e[-+]?\d+)?[^\d]{0,4}|inf|infinity)|#[a-z/0]+[!?]"
    return len(cell) < 100 and re.fullmatch(pattern, _tidy(cell)) is not None


def _mark_shown(text: str) -> str | None:
    fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
    return fits[0] if len(fits) == 1 else None


class Numbers:
    """Reads the numbers of one file, which has one decimal mark throughout.

    Unless `decimal` states the mark, the first number that can be read only one way settles it.
    """

    def __init__(
        self, decimal: str | None, sample: Iterable[str], missing: Iterable[str | float] = ()
    ) -> None:
        self.stated = decimal is not None
        self.mark = decimal or next(filter(None, (_mark_shown(_tidy(c)) for c in sample)), None)
        self.gap_words = MISSING | {_tidy(word) for word in missing if isinstance(word, str)}
        self.gap_values = {float(word) for word in missing if not isinstance(word, str)}
        self.gap_values |= {float(w) for w in self.gap_words if re.fullmatch(r"-?\d+(\.\d*)?", w)}

    def row(self, cells: Sequence[str]) -> list[float]:
        """The cells' values, NaN where missing. A `BadCell` has the index of the faulty one."""
        values = self._plain_row(cells)
        if values is None:
            values = []
            try:
                for cell in cells:
                    values.append(self.value(cell))
            except BadCell as error:
                error.index = len(values)
                raise
        if self.gap_values:
            return [math.nan if value in self.gap_values else value for value in values]
        return values

    def _plain_row(self, cells: Sequence[str]) -> list[float] | None:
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

    def value(self, cell: str) -> float:
        """One cell's value, NaN if it is missing."""
        if (plain := self._plain_row([cell])) and not math.isnan(plain[0]):
            return plain[0]
        text = _tidy(cell)
        if text in self.gap_words:
            return math.nan
        if text.lstrip("+-") not in ("inf", "infinity", "∞"):
            mark = self._mark_for(text, cell)
            digits = re.sub(f"[{_OTHER[mark]} ']", "", text).replace(",", ".").replace("d", "e")
            if math.isfinite(value := float(digits)):
                return value
        raise BadCell(f"{quoted(cell)} is infinite.")

    def _mark_for(self, text: str, cell: str) -> str:
        if not is_number(text):
            raise BadCell(f"{quoted(cell)} is not a number.")
        if not self.stated and _AMBIGUOUS.fullmatch(text):
            written = "," if "," in text else "."
            if written != (self.mark or "."):
                raise BadCell(
                    f"{quoted(cell)} is ambiguous: its {_WORDS[written]} may mark decimals or "
                    "thousands.",
                    'For readings, set decimal = "," or decimal = "."; in other tables, write it '
                    "with more or fewer decimals.",
                )
            self.mark = written
        self.mark = self.mark or _mark_shown(text)
        mark = self.mark or "."
        if not _PATTERNS[mark].fullmatch(text):
            raise BadCell(
                f"{quoted(cell)} has a decimal {_WORDS[_OTHER[mark]]}, but the file is read with "
                f"decimal {_WORDS[mark]}s.",
                "Use one decimal mark throughout.",
            )
        return mark
