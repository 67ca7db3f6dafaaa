"""What counts as a number in text, for every reader: a table's, a survey's and a program's."""

import re
from unicodedata import category, normalize

OTHER_MARK = {".": ",", ",": "."}

_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "\x00": None, "\x1a": None, "’": "'"})
_DIGITS = r"(?:[1-9]\d{0,2}(?:[GROUP ']\d{3})+|\d+)(?:[MARK]\d*)?|[MARK]\d+"
# Fortran has no room for the letter in an exponent of three digits: 3.3-111.
_NUMBER = rf"[-+]?(?:(?:{_DIGITS})(?:[ed][-+]?\d+)?|\d?[MARK]\d+[-+][1-3]\d\d)"
_PATTERNS = {
    mark: re.compile(_NUMBER.replace("GROUP", group).replace("MARK", mark), re.ASCII)
    for mark, group in OTHER_MARK.items()
}


def plain_text(text: str) -> str:
    """Text with plain digits, signs and blanks, and nothing invisible."""
    if not text.isascii():  # "10²" must not become 102.
        kinds = ((c, category(c)) for c in text)
        text = "".join(c if k == "No" else normalize("NFKC", c) for c, k in kinds if k != "Cf")
    return text.translate(_SIGNS)


def tidy(cell: str) -> str:
    """A cell as plain text in lower case."""
    return plain_text(cell).strip().lower()


def decimal_marks(cell: str) -> str:
    """The decimal marks with which this is a number: "", ".", "," or both."""
    text = tidy(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text))


def plain_number(cell: str, mark: str = ".") -> str | None:
    """A number with this decimal mark as `float` takes it, or `None` if it is no number.

    >>> [plain_number(cell) for cell in ("1.5D+03", "3.3-111", "1,234.5", "1_000")]
    ['1.5e+03', '3.3e-111', '1234.5', None]
    """
    if not _PATTERNS[mark].fullmatch(text := tidy(cell)):
        return None
    digits = re.sub(f"[{OTHER_MARK[mark]} ']", "", text).replace(",", ".").replace("d", "e")
    return re.sub(r"(?<=\d)(?=[-+])", "e", digits)


def as_number(cell: str, mark: str = ".") -> float | None:
    """The value of a number with this decimal mark, or `None` if it is no number."""
    return None if (plain := plain_number(cell, mark)) is None else float(plain)
