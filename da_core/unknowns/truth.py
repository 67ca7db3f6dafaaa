"""The true values of unknowns, in a twin experiment."""

from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble
from da_core.components.noise import StudentNoise
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.wrapper import OperatorWrapper
from da_core.outputs.derived import DerivedOutput
from da_core.unknowns import keys
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.estimates import Estimate
from da_core.unknowns.unknown import fitted


@attrs.frozen(eq=False)
class _Miscalibrated(OperatorWrapper):
    gain: Array
    offset: Array

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self.gain * self.operator.observe(ensemble, time) + self.offset


def true_values(problem: Augmentation, rng: Generator) -> dict[str, Array]:
    """The value of each unknown that has a `truth`."""
    values = {}
    for each in problem.estimates:
        truth, shape, appendix = each.unknown.truth, each.mean.shape, problem.appendix
        if truth is None:
            continue
        if not isinstance(truth, str):
            try:
                values[each.name] = fitted(truth, "truth", shape)
            except InputError as error:
                raise InputError(f"unknowns.{each.name}: {error}") from None
        elif each.is_level:
            centre, width, low, high = each.level_prior()
            values[each.name] = each.stated * np.exp(np.clip(rng.normal(centre, width), low, high))
        else:
            columns = each.bounds.columns
            drawn = rng.normal(appendix.centre[columns], appendix.width[columns])
            values[each.name] = each.bounds.values(drawn).reshape(shape)
    return values


def with_true_values(
    problem: Augmentation,
    values: dict[str, Array],
    parts: tuple[StateSpaceModel, ObservationOperator, GaussianNoise],
    labels: list[str],
) -> tuple[StateSpaceModel, ObservationOperator, GaussianNoise]:
    """A twin's model, operator and noise, with these values in place of the stated ones."""
    model, operator, noise = parts
    chosen = [each for each in problem.estimates if each.name in values]
    held: set[str] = set()
    model, operator = (_rebuilt(x, chosen, values, problem, held) for x in (model, operator))
    sensors = {"gain": np.ones(len(labels)), "offset": np.zeros(len(labels))}
    for each in chosen:
        if each.kind in sensors:
            sensors[each.kind][list(map(labels.index, each.sensors))] = values[each.name]
        elif each.kind == "sensor noise":
            noise = _noise_of(noise, values[each.name])
        elif each.name not in held:
            raise InputError(
                f"unknowns.{each.name}: the twin has components of its own, which do not hold "
                f"{each.unknown.key}. Set the true value in those, and leave `truth` out."
            )
    return model, _Miscalibrated(operator, **sensors), noise


def true_outputs(
    problem: Augmentation, outputs: Iterable[DerivedOutput]
) -> Iterator[DerivedOutput]:
    """Those whose operator does not read a twin's truth as it stands, each with one that does."""
    true = [problem.truth.get(each.name, each.stated) for each in problem.parameters]
    values = np.array([value for each in true for value in each.flat])
    for output in outputs:
        varied = problem.varied(keys.unnamed(output.true_operator or output.operator))
        if varied.columns or output.true_operator is not None:
            yield attrs.evolve(output, true_operator=varied.rebuilt(values))


def _rebuilt(
    component: Any,
    estimates: list[Estimate],
    values: dict[str, Array],
    problem: Augmentation,
    held: set[str],
) -> Any:
    slots, numbers = [], {}
    for each in estimates:
        for route, index in keys.routes_from(component, each.places, problem.anatomy):
            slots.append((route, (each.name, index)))
            numbers[each.name, index] = float(values[each.name].flat[index])
            held.add(each.name)
    return problem.anatomy.blueprint(component, slots).build(numbers)


def _noise_of(noise: GaussianNoise, std: Array) -> GaussianNoise:
    if isinstance(noise, StudentNoise):
        return StudentNoise(std, noise.dof)
    return GaussianNoise(std) if noise.cov is None else noise.scaled(std.max() / noise.std.max())
