"""`--figure`: an experiment's main picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from da_core import discovery
from da_core.errors import InputError
from da_core.files.durable import check_writable, replacing
from da_core.loop.blame import explained

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check(path: Path, out: Path | None) -> None:
    check_writable(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--figure {path}: the name must end in {', '.join(_SUFFIXES)}.")
    if out is not None and path.resolve() == out.resolve():
        raise InputError(f"--figure and --out both name {path}. Give each a name of its own.")


def save(result: "xr.Dataset", path: Path) -> None:
    """Draw the first still picture that a plugin has for this result, or else the estimates."""
    from matplotlib.animation import Animation

    from da_core import plots

    drawn: Any = None
    for name, draw in discovery.figures_for(result).items():
        try:
            drawn = draw(result)
        except Exception as error:
            raise explained(error, f"in the figure {name}")  # noqa: B904 - it sets the cause.
        if drawn is not None and not isinstance(drawn, Animation):
            break
    else:
        drawn = (plots.estimates if result.sizes["time"] > 1 else plots.final_state)(result)
    with replacing(path) as draft:
        drawn.figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150)
