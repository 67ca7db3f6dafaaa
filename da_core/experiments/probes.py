"""First calls to an experiment's components, so that a misfit shows before the run."""

import numpy as np

from da_core import shapes
from da_core.arguments import drawn
from da_core.arrays import Ensemble
from da_core.component_errors import explained
from da_core.errors import InputError
from da_core.experiments import sources
from da_core.experiments.builder import Builder
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator


def sample(prior: Prior, count: int, seed: int, purpose: str) -> Ensemble:
    return drawn(prior, count, sources.stream(seed, purpose))


def check_sizes(
    probe: Ensemble, component: StateSpaceModel | ObservationOperator, builder: Builder
) -> None:
    size = shapes.declared_size(component)
    if size not in (None, probe.shape[1]):
        raise builder.error(
            "prior",
            f"it draws states of {probe.shape[1]} components, but {type(component).__name__} "
            f"takes {size}. Make the two agree.",
        )


def sensor_count(operator: ObservationOperator, probe: Ensemble, time: float) -> int:
    if operator.sensor_names is not None:
        return len(operator.sensor_names)
    try:
        with np.errstate(all="ignore"):
            shape = np.shape(operator.observe(probe, time))
    except Exception as error:
        place = f"before cycle 1, at time {time:.12g}"
        raise explained(error, place, time)  # noqa: B904 - it sets the cause.
    if len(shape) != 2 or shape[0] != len(probe):
        raise InputError(
            f"{type(operator).__name__}.observe returned the shape {shape} for {len(probe)} "
            "members. It must return (members, sensors)."
        )
    return int(shape[1])
