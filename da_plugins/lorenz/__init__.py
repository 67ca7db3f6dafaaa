"""The Lorenz 63 and Lorenz 96 systems, the field's common benchmarks."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.lorenz.models import Lorenz63, Lorenz96
from da_plugins.lorenz.sensors import Sites

__all__ = ["Lorenz63", "Lorenz96", "Sites"]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {"l63-model": Lorenz63, "l96-model": Lorenz96, "sites": Sites}


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    folder = Path(__file__).parent / "experiments"
    return {name: folder / f"{name}.toml" for name in ("l63", "l96")}
