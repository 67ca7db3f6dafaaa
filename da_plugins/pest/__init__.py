"""Calibration of a model that has PEST's files: a control file, templates and instructions."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.pest.control import Control, readings
from da_plugins.pest.figure import calibration
from da_plugins.pest.operator import AdjustableParameters, simulator
from da_plugins.pest.outputs import PestValues, write_ensemble
from da_plugins.pest.prior import parameter_prior

__all__ = [
    "AdjustableParameters",
    "Control",
    "PestValues",
    "parameter_prior",
    "readings",
    "simulator",
]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "control": Control,
        "parameters": AdjustableParameters,
        "prior": parameter_prior,
        "readings": readings,
        "simulator": simulator,
        "values": PestValues,
    }


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    return {"calibrate": Path(__file__).parent / "calibrate.toml"}


@hookimpl
def ellida_figures() -> Mapping[str, Callable[..., Any]]:
    return {"calibration": calibration}


@hookimpl
def ellida_exporters() -> Mapping[str, Callable[[Any, Path], None]]:
    return {"jcb": write_ensemble}
