"""The studies and figures of Le Provost et al. (2022), and the truth of its third example."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from da_core import hookimpl
from da_plugins.paper.baseline import NoAssimilation
from da_plugins.paper.rank_medians import RankMedians
from da_plugins.paper.reproduction import reproduce
from da_plugins.paper.viscous.readings import ViscousPressure, pressure_error

__all__ = ["NoAssimilation", "RankMedians", "ViscousPressure", "pressure_error", "reproduce"]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "no-assimilation": NoAssimilation,
        "rank-medians": RankMedians,
        "viscous-pressure": ViscousPressure,
        "pressure-error": pressure_error,
    }


@hookimpl
def ellida_experiments() -> Mapping[str, Path]:
    return {"viscous-patch": Path(__file__).parent / "experiments" / "viscous-patch.toml"}


@hookimpl
def ellida_commands() -> Mapping[str, Callable[[list[str]], int]]:
    from da_plugins.paper.command import main

    return {"reproduce": main}
