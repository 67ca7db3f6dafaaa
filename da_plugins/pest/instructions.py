"""PEST's instruction files. pyemu's reader lacks `t`, `&` and Fortran's forms of a number."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from da_core import read_lines
from da_plugins.pest.sections import Line
from da_plugins.pest.templates import decoded

_FORMS = {
    "advance": r"l(?P<first>[1-9]\d*)",
    "tab": r"t(?P<first>\d+)",
    "blanks": r"w",
    "free": r"!(?P<text>[^!]+)!",
    "fixed": r"\[(?P<text>.+)\](?P<first>[1-9]\d*):(?P<last>\d+)",
    "semi-fixed": r"\((?P<text>.+)\)(?P<first>[1-9]\d*):(?P<last>\d+)",
}
_READS = ("free", "fixed", "semi-fixed")
_WORD, _CELL = re.compile(r"\S*"), re.compile(r"[^\s,]*")
_DECIMAL_COMMAS = re.compile(r"[^,.]*(?:\d,\d+(?![\d,])[^,.]*)+")


class Instruction(NamedTuple):
    """`text` is a marker's, or the name of what is read. Columns count from 1."""

    kind: str
    line: int
    text: str = ""
    first: int = 0
    last: int = 0


class Instructions(NamedTuple):
    """Each of `rows` begins with a move to another line of the output."""

    path: Path
    rows: Sequence[Sequence[Instruction]]

    def reads(self) -> list[Instruction]:
        return [x for row in self.rows for x in row if x.kind in _READS and x.text != "dum"]

    def read(self, output: Path) -> dict[str, str]:
        """Each observation as it was printed. `ValueError` names an instruction that fails."""
        if not output.is_file():
            raise ValueError(f"it wrote no {output.name}, which {self.path} is to read")
        lines = enumerate(re.split(r"\r\n?|\n", decoded(output.read_bytes()).removesuffix("\n")), 1)
        found: dict[str, str] = {}
        for row in self.rows:
            cursor = _Cursor(lines)
            try:
                found |= cursor.follow(row)
            except _Mismatch as mismatch:
                where = f"line {cursor.number}, {cursor.line.strip()[:80]!r}," * bool(cursor.number)
                raise ValueError(
                    f"the instruction in {self.path}, line {cursor.at.line}, does not match: "
                    f"{output.name}{', ' * bool(where)}{where} {mismatch}"
                ) from None
        found.pop("dum", None)
        return found


def read_instructions(path: Path) -> Instructions:
    header, *rest = list(read_lines(path)) or [""]
    words = header.split()
    if len(words) != 2 or words[0].lower() not in ("pif", "jif") or len(words[1]) != 1:
        problem = f'instructions begin with "pif" and their marker, not {header[:40]!r}.'
        raise Line(path, 1, header).error(problem)
    rows: list[list[Instruction]] = []
    for number, text in enumerate(rest, 2):
        line, is_continued = Line(path, number, text), text.lstrip().startswith("&")
        parts = text.lstrip().removeprefix("&").split(words[1])
        if len(parts) % 2 == 0:
            raise line.error(f"a marker is opened with {words[1]} and not closed. Close it.")
        row = []
        for k, part in enumerate(parts):
            if k % 2:
                row.append(Instruction("marker", number, part))
            else:
                row += [_parsed(word, line) for word in re.findall(r"![^!]*!|[^\s!]+|!", part)]
        if is_continued and rows:
            rows[-1] += row
        elif row and row[0].kind not in ("advance", "marker"):
            raise line.error("a line of instructions begins with l1, a marker or &. Add one.")
        elif row:
            rows.append(row)
    return Instructions(path, rows)


def _parsed(word: str, line: Line) -> Instruction:
    for kind, form in _FORMS.items():
        if found := re.fullmatch(form, word.lower()):
            parts = found.groupdict()
            first, last = (int(parts.get(end, 0)) for end in ("first", "last"))
            return Instruction(kind, line.number, parts.get("text", "").strip(), first, last)
    raise line.error(
        f"{word!r} is no instruction. Write l2, t20, w, !name!, [name]5:12, (name)5:12 or a marker."
    )


class _Mismatch(Exception):
    pass


class _Cursor:
    """Follows one row of instructions. `column` characters of the line have been passed."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self.number, self.line, self.column = 0, "", 0
        self.at = Instruction("", 0)

    def follow(self, row: Sequence[Instruction]) -> dict[str, str]:
        found, self.at = {}, row[0]
        leading = next((k for k, each in enumerate(row) if each.kind != "marker"), len(row))
        if leading:
            self._search([each.text for each in row[:leading]])
        for k in range(leading, len(row)):
            self.at = at = row[k]
            after = row[k + 1].text if k + 1 < len(row) and row[k + 1].kind == "marker" else ""
            if at.kind not in _READS:
                self._move(at)
                continue
            found[at.text] = self._free(after) if at.kind == "free" else self._in_columns(at)
            if not found[at.text]:
                raise _Mismatch(f"has nothing where {at.text} should be")
        return found

    def _search(self, markers: Sequence[str]) -> None:
        """Go to the next line that has them all, in order."""
        while True:
            self._next_line(f"has no further line with {' and '.join(map(repr, markers))}")
            if all(map(self._pass, markers)):
                return

    def _move(self, at: Instruction) -> None:
        if at.kind == "advance":
            for _ in range(at.first):
                self._next_line(f"ends before the line that l{at.first} leads to")
        elif at.kind == "tab":
            self.column = at.first
        elif at.kind == "marker":
            if not self._pass(at.text):
                raise _Mismatch(f"has no {at.text!r} after column {self.column}")
        else:
            rest = self.line[self.column :]
            if not (gap := re.search(r"\s+(?=\S)", rest) or re.search(",", rest)):
                raise _Mismatch(f"has no further word after column {self.column}")
            self.column += gap.end()

    def _next_line(self, problem: str) -> None:
        self.number, self.line = next(self._lines, (0, ""))
        self.column = 0
        if not self.number:
            raise _Mismatch(problem)

    def _pass(self, marker: str) -> bool:
        if (start := self.line.find(marker, self.column)) >= 0:
            self.column = start + len(marker)
        return start >= 0

    def _free(self, marker: str) -> str:
        """A number ends at a blank, at a comma, or at the marker that follows it."""
        start = self._after_blanks(self.column)
        if self.line[start : start + 1] == "," and self.line[: self.column][-1:] != ",":
            start = self._after_blanks(start + 1)
        word = _CELL.match(self.line, start)[0]  # type: ignore[index]
        if marker and 0 <= (end := self.line.find(marker, start + 1)) < start + len(word):
            word = self.line[start:end]
        self.column = start + len(word)
        is_cut = self.line[self.column : self.column + 1] == "," and not marker.startswith(",")
        if is_cut and self.at.text != "dum" and _DECIMAL_COMMAS.fullmatch(self.line):
            raise _Mismatch(
                "seems to have decimal commas. Print points, or mark a comma that parts"
            )
        return word

    def _in_columns(self, at: Instruction) -> str:
        if at.kind == "fixed":
            self.column = at.last
            return self.line[at.first - 1 : at.last].strip()
        start = self._after_blanks(max(at.first - 1, self.column))
        if start >= min(at.last, len(self.line)):
            return ""
        while start > self.column and not self.line[start - 1].isspace():
            start -= 1
        word = _WORD.match(self.line, start)[0]  # type: ignore[index]
        self.column = start + len(word)
        return word

    def _after_blanks(self, column: int) -> int:
        while self.line[column : column + 1].isspace():
            column += 1
        return column
