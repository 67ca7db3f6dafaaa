"""Checking the arguments of a filter, once, before any work."""

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

import attrs
import numpy as np
from attrs.validators import deep_iterable, optional
from numpy.random import Generator

from da_core import fields
from da_core.arrays import Ensemble, as_floats, brief
from da_core.component_errors import explained
from da_core.errors import EllidaWarning, InputError
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.overrides import outdates
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.scheme import AnalysisScheme, BeliefScheme

Item = TypeVar("Item")
Lag: TypeAlias = int | Literal["all"]


def checked_lag(value: Any) -> Lag | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return None if value is None else "all"
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    raise InputError(
        f'smooth must be "all", or the number of later readings to use, not {brief(value)}.'
    )


def withheld_sensors(value: Any) -> int | tuple[str, ...] | None:
    """`withhold` as a number or as labels. A sensor with no name goes by its index."""
    if value is None or (isinstance(value, Integral) and value is not True and int(value) >= 1):
        return value if value is None else int(value)
    names = [value] if isinstance(value, str) else value
    if isinstance(names, Iterable):
        names = list(names)
        if all(isinstance(x, str | Integral) and not isinstance(x, bool) for x in names):
            return tuple(map(str, names)) or None
    raise InputError(
        f"withhold must be a whole number of at least 1, or a list of sensors' names, not "
        f"{brief(value)}."
    )


@attrs.frozen
class Options:
    """The arguments of `Filter` that are not arrays."""

    model: StateSpaceModel = attrs.field(validator=fields.instance(StateSpaceModel))
    scheme: AnalysisScheme = attrs.field(validator=fields.instance(AnalysisScheme))
    start: float = attrs.field(validator=fields.number())
    recorders: tuple[Recorder, ...] = attrs.field(
        validator=deep_iterable(fields.instance(Recorder))
    )
    withhold: int | tuple[str, ...] | None = attrs.field(converter=withheld_sensors)
    reject: float | None = attrs.field(validator=optional(fields.number(above=0)))
    smooth: Lag | None = attrs.field(converter=checked_lag)

    def __attrs_post_init__(self) -> None:
        kind = type(self.scheme)
        if isinstance(self.scheme, BeliefScheme) and outdates(kind, "update", "condition"):
            raise InputError(
                f"{kind.__name__} overrides `update`, which no filter calls on a BeliefScheme. "
                "Override `condition` instead, or derive from AnalysisScheme."
            )
        if self.withhold == 1:
            text = "withhold=1 keeps every reading from the filter, so the model runs free."
            warnings.warn(text, EllidaWarning, stacklevel=4)


def iterable(value: Iterable[Item], name: str) -> Iterable[Item]:
    if not isinstance(value, Iterable) and not hasattr(value, "__getitem__"):
        raise InputError(f"{name} must be a list or another iterable, not {brief(value)}.")
    return value


def generator(rng: Any) -> Generator:
    """A generator from a seed. Anything that can draw normal numbers passes as it is."""
    if hasattr(rng, "standard_normal"):
        return rng  # type: ignore[no-any-return]
    if isinstance(rng, np.random.SeedSequence):
        return np.random.default_rng(rng)
    if isinstance(rng, Integral) and int(rng) >= 0:
        return np.random.default_rng(int(rng))
    raise InputError(f"rng must be a seed of at least 0 or a NumPy Generator, not {brief(rng)}.")


def drawn(prior: Prior, count: int, rng: Generator) -> Ensemble:
    """Members from a prior, with their shape checked."""
    name = f"{type(prior).__name__}.sample"
    try:
        ensemble = as_floats(prior.sample(count, rng), name)
    except Exception as error:
        raise explained(error, "before the first cycle")  # noqa: B904 - it sets the cause.
    if ensemble.ndim != 2 or len(ensemble) != count:
        raise InputError(
            f"{name} returned the shape {ensemble.shape} for {count} members. It must return "
            "(members, state)."
        )
    return ensemble


def check_order(observations: Sequence[Observation], start: float) -> None:
    """Refuse times that go backwards."""
    for index, observation in enumerate(observations):
        if isinstance(observation, Observation):
            if observation.time < start:
                raise backwards(observation.time, start, index)
            start = observation.time


def backwards(time: float, previous: float, index: int) -> InputError:
    if not index:
        return InputError(
            f"time goes backwards: the first observation is at {time:.12g}, before the start at "
            f"{previous:.12g}. Set `start` to the time of the first ensemble."
        )
    return InputError(
        f"time goes backwards: observation {index + 1} is at {time:.12g}, after one at "
        f"{previous:.12g}. Sort the observations by time."
    )
