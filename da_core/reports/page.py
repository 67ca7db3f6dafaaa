"""One HTML file that shows what happened in a run or a sweep."""

import os
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from da_core.arrays import brief
from da_core.errors import InputError
from da_core.files.durable import check_new, replacing
from da_core.reports.content import Page

if TYPE_CHECKING:
    import xarray as xr

    from da_core.plots.sweeps import Runs


def report(
    source: "xr.Dataset | Runs | str | os.PathLike[str]",
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Path:
    """Write a page that needs no network and runs no script, and return its path.

    Args:
        source: A result, a sweep, or the path of either.
        out: The HTML file. An earlier report is replaced.
        overwrite: Replace any other file too.

    >>> from da_core import Experiment, run
    >>> result = run(Experiment.load("lorenz.l63", {"twin.stop": 1.0, "window": [0.0, 1.0]}))
    >>> report(result, "l63.html").name
    'l63.html'
    """
    out = Path(out)
    if out.suffix.lower() in (".nc", ".csv", ".toml", ".pdf", ".png"):
        raise InputError(f"{out}: a report is a web page. End its name with .html.")
    if not overwrite and out.is_file() and not _is_report(out):
        check_new(out)
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = _load(Path(source), stack)
        # Entered first, so that a wrong folder is refused before the drawing.
        with replacing(out) as draft:
            draft.write_bytes(_html(_page(source)).encode(errors="replace"))
    return out


def _is_report(path: Path) -> bool:
    """An empty file counts, such as a temporary one that was made for the report."""
    with path.open("rb") as file:
        head = file.read(10_000)
    return not head or " · Ellida report</title>".encode() in head


def _load(path: Path, stack: ExitStack) -> Any:
    from da_core.results.storage import load_result

    if path.name == "runs.csv" or (path.is_dir() and path.suffix != ".partial"):
        from da_core.sweeps.folder import load_sweep

        return load_sweep(path if path.is_dir() else path.parent)
    return stack.enter_context(load_result(path))


def _page(source: Any) -> Page:
    from da_core.reports.run_page import run_page
    from da_core.reports.sweep_page import sweep_page

    if hasattr(source, "data_vars"):
        return run_page(source)
    if hasattr(source, "rows") and hasattr(source, "keys"):
        return sweep_page(source)
    raise InputError(f"report takes a result, a sweep or the path of one, not {brief(source)}.")


def _html(page: Page) -> str:
    import jinja2

    folder = resources.files("da_core.reports")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(page=page)
