"""`--figure`: an experiment's main picture."""

import gc
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from da_core import discovery
from da_core.component_errors import explained
from da_core.errors import InputError
from da_core.files.durable import check_new, check_writable, replacing

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".gif")


def check(path: Path, out: Path | None, overwrite: bool) -> None:
    check_writable(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--figure {path}: the name must end in {', '.join(_SUFFIXES)}.")
    if out is not None and path.resolve() == out.resolve():
        raise InputError(f"--figure and --out both name {path}. Give each a name of its own.")
    if not overwrite:
        check_new(path)


def save(result: "xr.Dataset", path: Path) -> None:
    """Draw the first picture that a plugin has for this result, or else the estimates."""
    from da_core import plots

    suffix = path.suffix.lower()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Animation was deleted")
        drawn = _first(result, moving=suffix == ".gif")
    if drawn is None and suffix == ".gif":
        raise InputError(f"--figure {path}: this experiment has no animation. Use .png.")
    if drawn is None:
        drawn = (plots.estimates if result.sizes["time"] > 1 else plots.final_state)(result)
    write(drawn, path)


def write(drawn: Any, path: Path) -> None:
    """Save axes, a figure or an animation."""
    suffix = path.suffix.lower()
    # The writers take the format from the draft's suffix.
    with replacing(path) as draft:
        if suffix == ".gif":
            drawn.save(draft, writer="pillow")
        else:
            drawn.figure.savefig(draft, dpi=150)


def _first(result: "xr.Dataset", moving: bool) -> Any:
    from matplotlib.animation import Animation

    for name, draw in discovery.figures_for(result).items():
        try:
            drawn = draw(result)
        except Exception as error:
            raise explained(error, f"in the figure {name}")  # noqa: B904 - it sets the cause.
        if drawn is not None and isinstance(drawn, Animation) == moving:
            return drawn
        if isinstance(drawn, Animation):  # It warns that it was never shown, when it is collected.
            del drawn
            gc.collect()
    return None
