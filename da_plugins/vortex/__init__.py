"""Vortices and sources in two-dimensional potential flow, and the sensors that feel them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.vortex.flow import Flow
from da_plugins.vortex.model import VortexModel
from da_plugins.vortex.potential import Potential
from da_plugins.vortex.pressure import Pressure
from da_plugins.vortex.priors import BoxPrior, PatchPrior, RingPrior
from da_plugins.vortex.velocity import Velocity
from da_plugins.vortex.wall_pressure import WallPressure
from da_plugins.vortex.wing.aerofoil import Wing
from da_plugins.vortex.wing.error import WingError
from da_plugins.vortex.wing.loads import wing_loads
from da_plugins.vortex.wing.model import WingModel, WingPrior
from da_plugins.vortex.wing.motion import oscillation
from da_plugins.vortex.wing.reader import TapReader
from da_plugins.vortex.wing.sensors import PressureJump
from da_plugins.vortex.wing.taps import Taps

__all__ = [
    "BoxPrior",
    "Flow",
    "PatchPrior",
    "Potential",
    "Pressure",
    "PressureJump",
    "RingPrior",
    "TapReader",
    "Taps",
    "Velocity",
    "VortexModel",
    "WallPressure",
    "Wing",
    "WingError",
    "WingModel",
    "WingPrior",
    "oscillation",
    "wing_loads",
]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "flow": Flow,
        "model": VortexModel,
        "pressure": Pressure,
        "potential": Potential,
        "velocity": Velocity,
        "box-prior": BoxPrior,
        "ring-prior": RingPrior,
        "patch-prior": PatchPrior,
        "wall-pressure": WallPressure,
        "wing": Wing,
        "wing-error": WingError,
        "wing-model": WingModel,
        "wing-prior": WingPrior,
        "wing-loads": wing_loads,
        "pressure-jump": PressureJump,
        "taps": Taps,
        "oscillation": oscillation,
    }


@hookimpl
def ellida_readers() -> Mapping[str, Callable[..., Any]]:
    return {"taps": TapReader}


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    folder = Path(__file__).parent / "experiments"
    return {name: folder / f"{name}.toml" for name in ("box", "five-vortices", "patch", "wing")}


@hookimpl
def ellida_figures() -> Mapping[str, Callable[..., Any]]:
    from da_plugins.vortex import figures  # Only now is Matplotlib needed.
    from da_plugins.vortex.figures import rivals, wing

    return {
        "tracks": figures.tracks,
        "flow": figures.flow_animation,
        "rivals": rivals.rivals,
        "strengths": figures.strengths,
        "wall-pressure": figures.wall_pressure,
        "wing": wing.wing_figure,
        "wing-flow": wing.wing_animation,
    }
