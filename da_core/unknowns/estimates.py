"""Declared unknowns, checked against the components that hold them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from da_core.arrays import Array, Ensemble, brief
from da_core.errors import InputError, suggestion
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.unknowns import keys
from da_core.unknowns.appendix import Appendix
from da_core.unknowns.blueprints import Anatomy
from da_core.unknowns.bounds import Bounds, check_inside
from da_core.unknowns.levels import LevelPrior
from da_core.unknowns.probes import only_scales_noise, read_differently
from da_core.unknowns.unknown import Unknown, fitted
from da_core.unknowns.varied import Varied

Kind = Literal["parameter", "offset", "gain", "sensor noise", "process noise"]

_OF_SENSORS: dict[str, Kind] = {"offset": "offset", "gain": "gain", "noise_std": "sensor noise"}
_DEFAULT_LEVEL_WIDTH = math.log(10)
_NO_COLUMNS = Bounds(slice(0, 0), -math.inf, math.inf)


@attrs.frozen(eq=False)
class Estimate:
    """An unknown, with the numbers that it stands for.

    Args:
        stated: Their values where they stand, in the shape of the outputs.
        mean: The prior's mean, in that shape.
        places: Where they stand in the components.
        sensors: For offsets and gains, the sensors' labels.
        bounds: Its columns among the parameters, which a noise level has none of.
        is_unread: Whether it acts through the model alone.
    """

    name: str
    unknown: Unknown
    kind: Kind
    stated: Array
    mean: Array
    places: list[keys.Place] = attrs.field(factory=list)
    sensors: Sequence[str] = ()
    bounds: Bounds = _NO_COLUMNS
    is_unread: bool = False

    @property
    def is_level(self) -> bool:
        return self.kind.endswith("noise")

    @property
    def std(self) -> Array:
        return fitted(self.unknown.std, "std", self.mean.shape)

    def level_prior(self) -> LevelPrior:
        """A noise level's prior is lognormal. With no `std`, the stated level is its median."""
        (low, high), stated = self.unknown.bounds, self.stated[self.stated > 0]
        centre, width = math.log(self.mean.max() / stated.max()), _DEFAULT_LEVEL_WIDTH
        if self.unknown.std is not None:
            width = math.sqrt(math.log1p((self.std.max() / self.mean.max()) ** 2))
            centre -= width**2 / 2
        lowest = math.log(low / stated.min()) if low > 0 else -math.inf
        return LevelPrior(centre, width, lowest, math.log(high / stated.max()))

    def described(self) -> dict[str, Any]:
        """What a result records of it, as JSON."""
        prior = {"key": self.unknown.key, "kind": self.kind, "mean": self.mean.tolist()}
        if self.is_level:
            prior["log_std"] = self.level_prior().width
        else:
            prior["std"] = self.std.tolist()
        if self.unknown.drift:
            prior["drift"] = self.unknown.drift
        return prior | {"bounds": [x if math.isfinite(x) else None for x in self.unknown.bounds]}


def checked_unknowns(unknowns: Any) -> dict[str, Unknown]:
    if not isinstance(unknowns, Mapping):
        raise InputError(f"unknowns must be a dict of names and Unknown, not {brief(unknowns)}.")
    for name, unknown in unknowns.items():
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
            raise InputError(f"an unknown's name holds letters, digits, - and _, unlike {name!r}.")
        if not isinstance(unknown, Unknown):
            raise InputError(f"unknowns.{name} must be an Unknown, not {brief(unknown)}.")
    return dict(unknowns)


def labels_of(observation: Observation) -> list[str]:
    names = observation.operator.sensor_names
    return list(map(str, range(len(observation.values)) if names is None else names))


def resolve(
    unknowns: Mapping[str, Unknown],
    model: StateSpaceModel,
    first: Observation,
    ensemble: Ensemble,
    start: float,
    anatomy: Anatomy,
) -> tuple[list[Estimate], Appendix]:
    """What each unknown is, in a run whose first observation is `first`."""
    estimates: list[Estimate] = []
    priors, taken = [np.empty((3, 0))], dict[Any, str]()
    for name, unknown in unknowns.items():
        try:
            estimate = _estimate(name, unknown, model, first, ensemble, start, anatomy)
            for number in _numbers_of(estimate):
                if taken.setdefault(number, name) != name:
                    raise InputError(f"it names a number of unknowns.{taken[number]}. Keep one.")
            if estimate.is_level:
                _check_level(estimate)
            else:
                column = sum(prior.shape[1] for prior in priors)
                bounds = Bounds(slice(column, column + estimate.mean.size), *unknown.bounds)
                estimate = attrs.evolve(estimate, bounds=bounds)
                priors.append(_prior(estimate))
        except InputError as error:
            raise InputError(f"unknowns.{name}: {error}") from None
        estimates.append(estimate)
    centre, width, drift = np.hstack(priors)
    bounded = [each.bounds for each in estimates if not each.bounds.is_open]
    return estimates, Appendix(ensemble.shape[1], centre, width, drift, bounded)


def _estimate(
    name: str,
    unknown: Unknown,
    model: StateSpaceModel,
    first: Observation,
    ensemble: Ensemble,
    start: float,
    anatomy: Anatomy,
) -> Estimate:
    def mean(stated: Array) -> Array:
        return stated if unknown.mean is None else fitted(unknown.mean, "mean", stated.shape)

    table, *rest = keys.steps(unknown.key)
    if table == "observations":
        kind, stated, sensors = _of_sensors(rest, first)
        if kind == "gain":
            _check_unwrapped(sensors, first, ensemble)
        return Estimate(name, unknown, kind, stated, mean(stated), sensors=sensors)
    places = keys.places(unknown.key, model, first.operator, anatomy)
    stated = places[0].values
    estimate = Estimate(name, unknown, "parameter", stated, mean(stated), places)
    if unknown.std is not None:
        check_inside(estimate.mean.ravel(), *unknown.bounds)
    in_model, in_operator = (
        Varied.of(root, list(keys.routes_from(root, places, anatomy)), anatomy)
        for root in (model, keys.unnamed(first.operator))
    )
    if not in_model.columns and not in_operator.columns:
        raise InputError(
            f"neither the model nor the operator holds {unknown.key}, so no reading depends on it."
        )
    centre, high = estimate.mean.ravel(), unknown.bounds[1]
    step = np.abs(centre) + (centre == 0) if unknown.std is None else estimate.std.ravel()
    nearby = centre + np.minimum(step, high - centre) / 100
    models = in_model.rebuilt(centre), in_model.rebuilt(nearby)
    operators = in_operator.rebuilt(centre), in_operator.rebuilt(nearby)
    if in_operator.columns and read_differently(operators, models[0], ensemble, first.time):
        return estimate
    if (is_level := only_scales_noise(models, ensemble, start, first.time)) is None:
        is_level = "noise" in unknown.key.rpartition(".")[2]
    kind = "process noise" if is_level and in_model.columns else "parameter"
    return attrs.evolve(estimate, kind=kind, is_unread=bool(in_model.columns))


def _of_sensors(rest: list[Any], first: Observation) -> tuple[Kind, Array, list[str]]:
    word = str(rest[0]) if rest else ""
    if word not in _OF_SENSORS:
        raise InputError(f'observations has no unknown "{word}". {suggestion(word, _OF_SENSORS)}')
    kind, labels = _OF_SENSORS[word], labels_of(first)
    if kind == "sensor noise":
        if rest[1:]:
            raise InputError(
                "the sensors' noise has one unknown level. Write observations.noise_std."
            )
        std = first.noise.std
        return kind, np.where(np.isnan(first.values), std.min(), std) if std.ndim else std, labels
    if not rest[1:]:
        return kind, np.full(len(labels), float(kind == "gain")), labels
    sensor = ".".join(map(str, rest[1:]))
    if sensor not in labels and isinstance(rest[1], int) and -len(labels) <= rest[1] < len(labels):
        sensor = labels[rest[1]]
    if sensor not in labels:
        raise InputError(f'there is no sensor "{sensor}". {suggestion(sensor, labels)}')
    return kind, np.array(float(kind == "gain")), [sensor]


def _check_unwrapped(sensors: list[str], first: Observation, ensemble: Ensemble) -> None:
    """A gain would tell apart readings that differ by whole periods."""
    if (periods := first.operator.periods_of_readings(ensemble, first.time)) is None:
        return
    period_of = dict(zip(labels_of(first), np.resize(periods, len(first.values)), strict=True))
    if wrapping := [sensor for sensor in sensors if period_of[sensor]]:
        raise InputError(
            f'a gain does not go with periodic readings, such as those of sensor "{wrapping[0]}". '
            "Name each other sensor, as in observations.gain[NAME], or make the gain an argument "
            "of the operator, where it acts before the reading wraps."
        )


def _numbers_of(estimate: Estimate) -> list[Any]:
    routes = [(id(place.owner), route) for place in estimate.places for route in place.routes]
    return [*routes, *((estimate.kind, sensor) for sensor in estimate.sensors)]


def _check_level(estimate: Estimate) -> None:
    if min(estimate.stated.max(), estimate.mean.max()) <= 0 or estimate.stated.min() < 0:
        raise InputError(
            f"a noise level is found as a factor on the stated one, but {estimate.unknown.key} is "
            f"{estimate.stated.min():g}. Give it a rough value above 0."
        )
    check_inside(estimate.mean[estimate.stated > 0], *estimate.unknown.bounds)
    if (prior := estimate.level_prior()).low >= prior.high:
        raise InputError("the stated noises do not all fit within the bounds. Widen those.")


def _prior(estimate: Estimate) -> Array:
    """The centre, the width and the drift of its coordinates."""
    if estimate.unknown.std is None:
        raise InputError('the key "std" is missing. Give the standard deviation of its prior.')
    centre, width = estimate.bounds.gaussian(estimate.mean.ravel(), estimate.std.ravel())
    return np.array([centre, width, estimate.unknown.drift / estimate.bounds.slopes(centre)])
