"""A buried mass, tracked from gravity readings."""

from pathlib import Path

from da_core import hookimpl
from ellida_gravity.figures import track
from ellida_gravity.model import RisingMass
from ellida_gravity.sensors import Gravimeters


@hookimpl
def ellida_components() -> dict[str, type]:
    return {"gravimeters": Gravimeters, "rising-mass": RisingMass}


@hookimpl
def ellida_experiments() -> dict[str, Path]:
    return {"plume": Path(__file__).parent / "plume.toml"}


@hookimpl
def ellida_figures() -> dict[str, object]:
    return {"track": track}
