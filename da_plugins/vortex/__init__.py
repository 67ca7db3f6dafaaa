"""Vortices and sources in two-dimensional potential flow, and the sensors that feel them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.vortex.flow import Flow
from da_plugins.vortex.model import VortexModel
from da_plugins.vortex.pressure import Pressure
from da_plugins.vortex.priors import PatchPrior, RingPrior
from da_plugins.vortex.velocity import Velocity

__all__ = ["Flow", "PatchPrior", "Pressure", "RingPrior", "Velocity", "VortexModel"]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "flow": Flow,
        "model": VortexModel,
        "pressure": Pressure,
        "velocity": Velocity,
        "ring-prior": RingPrior,
        "patch-prior": PatchPrior,
    }


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    folder = Path(__file__).parent / "experiments"
    return {name: folder / f"{name}.toml" for name in ("five-vortices", "patch")}
