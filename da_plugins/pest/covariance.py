"""A covariance of the parameters, from one of PEST's matrix or uncertainty files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from da_core import Array, InputError, as_number, read_lines
from da_plugins.pest.sections import Line, named_file, pyemu

Block = tuple[Sequence[str], Array]
"""Some parameters' names, and their covariance or else their variances."""


def read_covariance(path: Path, names: Sequence[str]) -> Array:
    """That of the named parameters, or their variances if they are independent."""
    blocks = list(_uncertainties(path)) if path.suffix.lower() == ".unc" else [_matrix(path)]
    index, seen = {name: k for k, name in enumerate(names)}, set()
    is_dense = any(block.ndim == 2 for _, block in blocks)
    found = np.zeros((len(names),) * (1 + is_dense))
    for own, block in blocks:
        rows = [k for k, name in enumerate(own) if name in index]
        for name in (own[k] for k in rows):
            if name in seen:
                raise InputError(f"{path} has {name} twice. Keep one.")
            seen.add(name)
        places = [index[own[k]] for k in rows]
        if block.ndim == 2:
            found[np.ix_(places, places)] = block[np.ix_(rows, rows)]
        else:
            found[(places,) * found.ndim] = block[rows]
    variances = found.diagonal() if is_dense else found
    for k in np.flatnonzero(~(variances > 0)).tolist():
        fault = f"the variance {variances[k]:g}" if names[k] in seen else "no variance"
        raise InputError(f"{path} has {fault} for {names[k]}. Give it one above 0, or fix it.")
    return variances.copy() if np.count_nonzero(found) == len(names) else found


def _matrix(path: Path) -> Block:
    """pyemu reads the binary form. In the text form it would drop small covariances."""
    if path.suffix.lower() in (".jcb", ".jco", ".bin"):
        try:
            matrix, rows, columns = pyemu().Matrix.read_binary(str(path))
        except InputError:
            raise
        except Exception as error:  # pyemu raises nothing narrower.
            raise InputError(f"{path} cannot be read as PEST's binary matrix: {error}.") from None
    else:
        matrix, rows, columns = _text_matrix(path)
    if sorted(rows) != sorted(columns):
        raise InputError(
            f"{path} is no covariance, since its rows ({rows[0]}, …) are not its columns "
            f"({columns[0]}, …). An ensemble or a Jacobian will not do."
        )
    place = {name: k for k, name in enumerate(columns)}
    return rows, matrix[..., [place[name] for name in rows]]


def _text_matrix(path: Path) -> tuple[Array, list[str], list[str]]:
    lines = _lines(path)
    header = lines[0].text.split() if lines else []
    if len(header) != 3 or not all(word.lstrip("-").isdigit() for word in header):
        raise InputError(f"{path}, line 1: a matrix begins with its rows, its columns and a code.")
    count, width, code = map(int, header)
    end = next((k for k, line in enumerate(lines) if line.text.startswith("*")), len(lines))
    entries = [_number(word, line) for line in lines[1:end] for word in line.text.split()]
    names = [line.text.lower() for line in lines[end:] if not line.text.startswith("*")]
    shape = (count,) if code == -1 else (count, width)
    if len(entries) != np.prod(shape) or len(names) != count + width * (code == 2):
        raise lines[0].error(
            f"{lines[0].text!r} does not fit the {len(entries)} numbers and {len(names)} names "
            "that follow. Write the file again."
        )
    return np.reshape(entries, shape), names[:count], names[-width:]


def _uncertainties(path: Path) -> Iterator[Block]:
    """pyemu spreads a diagonal matrix's entries over its rows here, so it is not asked."""
    start: Line | None = None
    entries: list[tuple[str, str, Line]] = []
    for line in _lines(path):
        key, value = [*line.text.split(None, 1), ""][:2]
        if start is None and key.lower() != "start":
            raise line.error(f"{line.text!r} lies outside the blocks from START to END.")
        if start is None:
            start, entries = line, []
        elif key.lower() != "end":
            entries.append((key.lower(), value, line))
        else:
            yield _block(start, entries)
            start = None
    if start is not None:
        raise start.error("this block has no END. Add it.")


def _block(start: Line, entries: list[tuple[str, str, Line]]) -> Block:
    kind, given = start.text.lower().split()[-1], {x[0]: x[1:] for x in entries}
    if kind == "standard_deviation":
        factor = _number(*given.get("std_multiplier", ("1", start)))
        rows = [entry for entry in entries if entry[0] != "std_multiplier"]
        return [x[0] for x in rows], (factor * np.array([_number(*x[1:]) for x in rows])) ** 2
    known = {"file", "variance_multiplier"}
    if kind != "covariance_matrix" or "file" not in given or not known.issuperset(given):
        raise start.error(
            "a block must be STANDARD_DEVIATION, or COVARIANCE_MATRIX with a file that names its "
            "parameters and perhaps a variance_multiplier."
        )
    own, matrix = _matrix(named_file(*given["file"], start.path.parent, "matrix"))
    return own, matrix * _number(*given.get("variance_multiplier", ("1", start)))


def _lines(path: Path) -> list[Line]:
    texts = (text.partition("#")[0].strip() for text in read_lines(path))
    return [Line(path, number, text) for number, text in enumerate(texts, 1) if text]


def _number(word: str, line: Line) -> float:
    if (value := as_number(word)) is None:
        raise line.error(f"{word!r} is no number. Correct it.")
    return value
