"""Writing a result in another format."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from da_core import discovery
from da_core.component_errors import explained
from da_core.errors import InputError, suggestion
from da_core.files.csv_output import write_table
from da_core.files.durable import check_new, check_writable, keeping_earlier_files
from da_core.results.storage import load_result

if TYPE_CHECKING:
    import xarray as xr


def export(
    result: "xr.Dataset | str | os.PathLike[str]",
    out: str | os.PathLike[str],
    *,
    variables: Sequence[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result, or its file, in the format of the suffix of `out`, as `ellida export` does.

    A `.csv` file has a row for each time. Plugins add other formats.

    Args:
        result: A result, or the file that holds one.
        out: The file to write.
        variables: For a `.csv` file, the variables to write. By default, all that change with time.
        overwrite: Replace earlier files, such as the frames beside a `.pvd`.

    >>> import pathlib, tempfile, xarray
    >>> result = xarray.Dataset({"error": ("time", [0.5, 0.25])}, {"time": [1.0, 2.0]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(result, f"{folder}/run.csv")
    ...     pathlib.Path(folder, "run.csv").read_text().split()
    ['time,error', '1.0,0.5', '2.0,0.25']
    """
    out = Path(out)
    check_writable(out)
    with ExitStack() as stack:
        if not overwrite:
            check_new(out)
            stack.enter_context(keeping_earlier_files())  # An exporter may write further files.
        if isinstance(result, str | os.PathLike):
            if (table := Path(result, "runs.csv")).is_file():
                raise InputError(f"{result} is a sweep, whose table is {table}. Give one result.")
            result = stack.enter_context(load_result(result))
        if out.suffix.lower() == ".csv":
            return write_table(result, out, _checked(variables, result))
        name, write = _exporter(result, out)
        if variables is not None:
            raise InputError(f"--variables applies to .csv only, and not to {out}. Leave it out.")
        try:
            write(result, out)
        except Exception as error:
            raise explained(error, f"in the exporter {name}")  # noqa: B904 - it sets the cause.


def _checked(variables: Sequence[str] | None, result: "xr.Dataset") -> list[str] | None:
    if variables is None:
        return None
    known = list(map(str, result.data_vars))
    names = [variables] if isinstance(variables, str) else [x for x in variables if x != "time"]
    for name in names or [""]:
        if name not in known:
            raise InputError(f'the result has no variable "{name}". {suggestion(name, known)}')
    return list(dict.fromkeys(names))


def _exporter(result: "xr.Dataset", out: Path) -> tuple[str, Any]:
    offered = discovery.everything("exporter")
    fitting = [name for name in offered if name.endswith(out.suffix.lower() or ".")]
    if not fitting:
        suffixes = dict.fromkeys([".csv", *(f".{name.partition('.')[2]}" for name in offered)])
        raise InputError(
            f"{out}: nothing writes that format. End the name in {', '.join(suffixes)}."
        )
    used = json.loads(result.attrs.get("plugins", "[]"))
    name = min(fitting, key=lambda name: name.partition(".")[0] not in used)
    return name, offered[name]
