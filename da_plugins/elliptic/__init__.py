"""Finite-element observations of −∇·(k∇u) = f: point sensors, impedance and resistivity."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.elliptic.drift import FadingField
from da_plugins.elliptic.fem.points import PointSensors
from da_plugins.elliptic.fem.weak_form import WeakFormOperator
from da_plugins.elliptic.figures import plot_field, plot_plume, plot_tank
from da_plugins.elliptic.film import plot_film, plot_frames
from da_plugins.elliptic.frames.body import body
from da_plugins.elliptic.frames.channels import Channels
from da_plugins.elliptic.frames.chest import BreathingChest, ChestBelt
from da_plugins.elliptic.frames.faults import ChannelFaults
from da_plugins.elliptic.frames.prior import BodyPrior
from da_plugins.elliptic.frames.reader import FramesReader
from da_plugins.elliptic.frames.tomograph import Tomograph
from da_plugins.elliptic.ground.figures import plot_ground
from da_plugins.elliptic.ground.inversion import Inversion
from da_plugins.elliptic.ground.operator import Ground
from da_plugins.elliptic.ground.prior import GroundPrior
from da_plugins.elliptic.ground.reader import FieldReader
from da_plugins.elliptic.meshes.files import read_mesh
from da_plugins.elliptic.meshes.simple import disc, rectangle
from da_plugins.elliptic.random_field import RandomField
from da_plugins.elliptic.regions import Regions
from da_plugins.elliptic.surveys.layout import FieldSurvey, Water, profile
from da_plugins.elliptic.tank.impedance import Impedance
from da_plugins.elliptic.tank.inclusions import Inclusions
from da_plugins.elliptic.tank.protocol import Protocol
from da_plugins.elliptic.tank.reader import TankReader
from da_plugins.elliptic.tank.score import challenge_score
from da_plugins.elliptic.tank.segmentation import Segmentation
from da_plugins.elliptic.tracer.grids import section
from da_plugins.elliptic.tracer.plume import MovingPlume, PlumeCentre
from da_plugins.elliptic.tracer.reader import SurveyReader
from da_plugins.elliptic.tracer.resistivity import Resistivity
from da_plugins.elliptic.tracer.survey import Survey, boreholes
from da_plugins.elliptic.vtk import write_pvd, write_vtu
from da_plugins.inverse import LevelSet

__all__ = [
    "BodyPrior",
    "Channels",
    "FadingField",
    "FieldReader",
    "FieldSurvey",
    "FramesReader",
    "Ground",
    "GroundPrior",
    "Impedance",
    "Inclusions",
    "Inversion",
    "LevelSet",
    "MovingPlume",
    "PlumeCentre",
    "PointSensors",
    "Protocol",
    "RandomField",
    "Regions",
    "Resistivity",
    "Segmentation",
    "Survey",
    "SurveyReader",
    "TankReader",
    "Tomograph",
    "Water",
    "WeakFormOperator",
    "body",
    "boreholes",
    "challenge_score",
    "disc",
    "plot_field",
    "plot_film",
    "profile",
    "read_mesh",
    "rectangle",
    "section",
]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "disc": disc,
        "rectangle": rectangle,
        "mesh-file": read_mesh,
        "random-field": RandomField,
        "fading-field": FadingField,
        "point-sensors": PointSensors,
        "level-set": LevelSet,
        "protocol": Protocol,
        "impedance": Impedance,
        "inclusions": Inclusions,
        "segmentation": Segmentation,
        "channels": Channels,
        "body": body,
        "body-prior": BodyPrior,
        "tomograph": Tomograph,
        "breathing-chest": BreathingChest,
        "chest-belt": ChestBelt,
        "channel-faults": ChannelFaults,
        "regions": Regions,
        "survey": Survey,
        "boreholes": boreholes,
        "section": section,
        "resistivity": Resistivity,
        "moving-plume": MovingPlume,
        "plume-centre": PlumeCentre,
        "field-survey": FieldSurvey,
        "profile": profile,
        "ground": Ground,
        "ground-prior": GroundPrior,
        "inversion": Inversion,
    }


@hookimpl
def ellida_readers() -> Mapping[str, Callable[..., Any]]:
    return {
        "ktc": TankReader,
        "frames": FramesReader,
        "unified": SurveyReader,
        "field": FieldReader,
    }


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    folder = Path(__file__).parent / "experiments"
    return {name: folder / f"{name}.toml" for name in ("frames", "ground", "tank", "tracer")}


@hookimpl
def ellida_figures() -> Mapping[str, Callable[..., Any]]:
    return {
        "tank": plot_tank,
        "plume": plot_plume,
        "field": plot_field,
        "ground": plot_ground,
        "frames": plot_frames,
        "film": plot_film,
    }


@hookimpl
def ellida_exporters() -> Mapping[str, Callable[[Any, Path], None]]:
    return {"vtu": write_vtu, "pvd": write_pvd}
