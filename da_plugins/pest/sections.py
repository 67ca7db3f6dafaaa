"""A control file's lines with their places, and pyemu's reading of a tidy copy of them."""

import re
import tempfile
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from da_core import InputError, as_number, read_lines

COMMAND = "model command line"
_READ = (
    *("control data", "parameter data", "observation data", "prior information", COMMAND),
    *("model input/output", "model input", "model output"),
)
# Those that only steer PEST's own search.
_PASSED_OVER = (
    *("parameter groups", "observation groups", "singular value decomposition", "lsqr", "pareto"),
    *("regularisation", "regularization", "svd assist", "sensitivity reuse", "predictive analysis"),
    *("automatic user intervention", "derivatives command line", "rsi"),
)
_NUMBERS = ("parval1", "parlbnd", "parubnd", "scale", "offset", "obsval", "weight")
_NO_DEFAULT = ("partrans", "parval1", "parlbnd", "parubnd", "obsval", "weight")
_MASK = "ti\x01ed"  # pyemu counts every line with these letters as that of a tied parameter.


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}")


class Sections(NamedTuple):
    """A control file as it was read.

    Args:
        pst: pyemu's `Pst`. A number that is absent or unreadable is NaN in it.
        rows: For each section, the line of each of its rows, also in an external file.
        unused: The options and the sections that mean nothing here.
    """

    pst: Any
    rows: dict[str, list[Line]]
    unused: list[str]


def pyemu() -> ModuleType:
    try:
        import pyemu as module
    except ImportError as error:
        raise InputError(
            "PEST's files need pyemu, which is not installed. Install the extra from Ellida's "
            "checkout with `pip install '.[pest]'`."
        ) from error
    return module  # type: ignore[no-any-return]


def relative(name: str) -> Path:
    """A file's name as any system writes it, perhaps in quotes."""
    return Path(name.strip("\"'").replace("\\", "/"))


def named_file(name: str, line: Line, folder: Path, what: str) -> Path:
    path = folder / relative(name)
    if not path.is_file():
        others = [
            each.name for each in path.parent.glob("*") if each.name.lower() == path.name.lower()
        ]
        hint = f"{others[0]} differs from it in letter case" if others else "Correct its name"
        raise line.error(f"there is no {what} {path}. {hint}.")
    return path


def read_sections(path: Path) -> Sections:
    sections, options = _split(path)
    rows, copy = {}, ["pcf"]
    with tempfile.TemporaryDirectory() as folder:
        for name, (header, lines) in sections.items():
            rows[name] = lines
            if name not in _READ or not lines:
                continue
            if header.endswith("external"):
                texts, rows[name] = _external(name, lines, Path(folder))
            else:
                texts = [_tidy(name, line) for line in lines]
            copy += [header, *texts]
        Path(folder, "tidy.pst").write_text("\n".join(copy), "utf-8")
        pst = _load(Path(folder, "tidy.pst"), path)
    pst.parameter_data = pst.parameter_data.replace(_MASK, "tied", regex=True)
    strange = [f"* {name}" for name in sections if name not in (*_READ, *_PASSED_OVER)]
    return Sections(pst, rows, list(dict.fromkeys([*pst.pestpp_options, *options, *strange])))


def _split(path: Path) -> tuple[dict[str, tuple[str, list[Line]]], list[str]]:
    """Each section's header and lines, and the names of the options that begin with ++."""
    sections: dict[str, tuple[str, list[Line]]] = {}
    options, name, has_begun = [], "", False
    for number, raw in enumerate(read_lines(path), 1):
        text = raw.strip()
        if name != COMMAND or text.startswith(("#", "*", "++")):
            text = re.sub(r"(^|\s|(?<=\+\+))#.*", "", text).strip()
        line = Line(path, number, text)
        if text.startswith("++"):
            options += re.findall(r"(\w+)\s*\([^)]*\)", text.lower())
        elif text and not has_begun:
            if not (has_begun := text.lower().startswith("pcf")):
                raise line.error(f'a control file begins with "pcf", and not with {text[:40]!r}.')
        elif text.startswith("*"):
            header = " ".join(text[1:].lower().split())
            name = header.removesuffix(" external").removesuffix(" keyword")
            if name in sections:
                raise line.error(f'there is already a section "* {name}". Join the two.')
            sections[name] = f"* {header}", []
        elif text and name:
            lines = sections[name][1]
            if text.startswith("&") and lines:
                lines[-1] = lines[-1]._replace(text=f"{lines[-1].text} {text[1:]}")
            else:
                lines.append(line)
    joined = "model input/output" in sections
    for needed in (*_READ[:3], COMMAND, *(_READ[5:6] if joined else _READ[6:])):
        if not sections.get(needed, ("", []))[1]:
            raise InputError(f'{path} has no section "* {needed}", or an empty one. Add it.')
    return sections, options


def _tidy(section: str, line: Line) -> str:
    """A line within the control file, with nothing in it that pyemu would misread."""
    words = line.text.split()
    if section == COMMAND:
        return "unused"
    if section == "parameter data":
        masked = [word.lower().replace("tied", _MASK) for word in words]
        if len(words) == 2:  # A tied parameter and its parent.
            return " ".join(masked)
        if len(words) < 9:
            raise line.error(
                f"{line.text!r} is too short. A parameter has a name, a transformation, a change "
                "limit, a start, two bounds, a group, a scale and an offset."
            )
        return " ".join([masked[0], words[1], *masked[2:9], "1"])
    if section == "observation data" and len(words) < 4:
        raise line.error(f"{line.text!r} must have a name, a value, a weight and a group.")
    if section == "prior information":
        if "=" not in line.text or len(words) < 4:
            raise line.error(f"{line.text!r} must have a label, an equation, a weight and a group.")
        return " ".join([*words[:-2], str(_number(words[-2])), words[-1]])
    return line.text


def _external(section: str, lines: list[Line], folder: Path) -> tuple[list[str], list[Line]]:
    """Lines that name tidy copies of the tables, and the places of the tables' rows."""
    texts, rows = [], []
    for line in lines:
        name, *options = re.findall(r"\"[^\"]*\"|\S+", line.text)
        path = named_file(name, line, line.path.parent, "table")
        found = [Line(path, k, text.strip()) for k, text in enumerate(read_lines(path), 1)]
        found = [each for each in found if each.text.strip(",") and each.text[0] != "#"]
        copy = folder / f"{section.replace(' ', '-')}-{line.number}.csv"
        copy.write_text("\n".join(re.sub(r"\s*,\s*", ",", each.text) for each in found), "utf-8")
        texts.append(" ".join([copy.name, *" ".join(options).replace("=", " ").split()]))
        rows += found[1:]
    return texts, rows


def _load(copy: Path, original: Path) -> Any:
    pst = pyemu().Pst(str(copy), load=False)
    for kind in ("par", "obs"):
        defaults, converters = (getattr(pst, f"{kind}_{x}") for x in ("defaults", "converters"))
        defaults |= {name: np.nan for name in _NO_DEFAULT if name in defaults}
        converters |= {name: _number for name in _NUMBERS if name in defaults}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pst.load(str(copy), parse_metadata=False)
    except Exception as error:  # pyemu raises nothing narrower.
        reason = str(error).rpartition("tidy.pst': ")[2].strip().rstrip(".")
        raise InputError(
            f"{original}: pyemu cannot read this control file: {reason}. Check it with PESTCHEK."
        ) from None
    return pst


def _number(text: str) -> float:
    return np.nan if (value := as_number(text)) is None else value
