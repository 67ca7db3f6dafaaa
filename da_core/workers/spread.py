"""A model and an operator that stand in for the user's, and send their work to a crew."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble, Outputs, as_floats
from da_core.components.functions import FunctionModel, FunctionOperator
from da_core.components.linear import MatrixOperator
from da_core.components.models import RandomWalk, StaticModel
from da_core.components.periodic import is_differenced
from da_core.components.stack import StackedOperator
from da_core.derivatives.differences import finite_differences
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.named import NamedSensors
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator, formed, overrides
from da_core.interfaces.tangent import TangentForecast
from da_core.interfaces.wrapper import OperatorWrapper
from da_core.unknowns.model import AugmentedModel
from da_core.unknowns.operator import AugmentedOperator
from da_core.workers import calls
from da_core.workers.crew import Crew
from da_core.workers.parcels import packed
from da_core.workers.products import RemoteJacobian
from da_core.workers.tasks import Shared

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Component = TypeVar("Component")
_CHEAP = (StaticModel, RandomWalk, MatrixOperator)  # Their work is less than that of a message.
_ONE_BY_ONE = (FunctionModel, FunctionOperator, AugmentedModel, AugmentedOperator)
_KEPT = 16  # As many as a worker keeps.


class Spreader:
    """Gives the stand-ins of one run. Each component is packed once, when it is first met."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        self.crew = Crew(workers, scheduler)
        self._met: dict[int, tuple[Any, Any]] = {}

    def model(self, model: StateSpaceModel) -> StateSpaceModel:
        return self._standing_in(model, SpreadModel)

    def observation(self, observation: Observation) -> Observation:
        self.crew.check_open()
        operator = self._operator(observation.operator)
        return Observation(observation.time, observation.values, operator, observation.noise)

    def _operator(self, operator: ObservationOperator) -> ObservationOperator:
        if type(operator) is NamedSensors:
            return attrs.evolve(operator, operator=self._operator(operator.operator))
        if type(operator) is StackedOperator:
            return StackedOperator([self._operator(part) for part in operator.operators])
        return self._standing_in(operator, SpreadOperator)

    def _standing_in(self, component: Component, kind: type) -> Component:
        if type(component) in _CHEAP or not self.crew.close.alive:  # A result may still forecast.
            return component
        entry = self._met.pop(id(component), None)
        if entry is None:
            # One that holds a program stays here, where the runs are noted for `--resume`.
            shared, stand_in = packed(component), component
            if shared is not None or type(component) in _ONE_BY_ONE:
                stand_in = _named(kind, type(component).__name__)(component, self.crew, shared)
            entry = component, stand_in
        self._met[id(component)] = entry
        if len(self._met) > _KEPT:
            del self._met[next(iter(self._met))]
        return entry[1]


@cache
def _named(kind: type, name: str) -> Callable[..., Any]:
    """Messages name a component by its class, and should name the user's."""
    return type(name, (kind,), {})


class SpreadModel(StateSpaceModel):
    """Forecasts on the workers, and is `model` in all else.

    Equally seeded generators give member i the same noise, which differences rely on.
    """

    def __init__(self, model: StateSpaceModel, crew: Crew, shared: Shared | None) -> None:
        self._model, self._crew, self._target = model, crew, shared or model
        for name in ("state_size", "state_names", "state_units"):
            setattr(self, name, getattr(model, name))

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_model"), name)

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        seed = rng.standard_normal(2).view(np.uint64).tolist()
        name, ensemble = f"{type(self).__name__}.forecast", as_floats(ensemble, "ensemble")
        if not len(ensemble):
            return ensemble
        return self._crew.by_member(
            self._target, name, calls.forecasts, ensemble, start, stop, seed
        )

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        return self._model.forecast_with_tangent(state, start, stop)

    def split_noise(
        self, state: Array, start: float, stop: float
    ) -> tuple[StateSpaceModel, Any] | None:
        split = self._model.split_noise(state, start, stop)
        return split and (type(self)(split[0], self._crew, None), split[1])

    def appended_parameters(self) -> int:
        return self._model.appended_parameters()

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        return self._model.constrain(ensemble)

    def nearest_equivalent(self, states: Ensemble, references: Ensemble) -> Ensemble:
        return self._model.nearest_equivalent(states, references)

    def relative_discrepancy(self, states: Ensemble, reference: Array) -> Array | None:
        return self._model.relative_discrepancy(states, reference)

    def metadata(self) -> Outputs:
        return self._model.metadata()


@attrs.frozen(eq=False, slots=False)
class SpreadOperator(OperatorWrapper):
    """Takes readings and derivatives on the workers, and is `operator` in all else."""

    _crew: Crew
    _shared: Shared | None

    is_stand_in: ClassVar[bool] = True

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "operator"), name)

    @property
    def sensor_periods(self) -> Any:
        return self.operator.sensor_periods

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return _by_member(self, "observe", ensemble, time)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = as_floats(ensemble, "ensemble")
        # One state's Jacobian may be many evaluations or products, which can go side by side.
        if is_differenced(self.operator):
            periods = self.periods_of_readings(ensemble, time)
            return finite_differences(lambda x: self.observe(x, time), ensemble, periods)
        by_products = _has_products(self.operator) and not overrides(self.operator, "jacobian")
        if by_products and len(ensemble) == 1:
            return formed(self.linearize(ensemble[0], time))[None]
        return _by_member(self, "jacobian", ensemble, time)

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        if not _has_products(self.operator):
            return ObservationOperator.linearize(self, state, time)
        if self._shared is None:
            return self.operator.linearize(state, time)
        name = f"{type(self).__name__}.linearize"
        return RemoteJacobian(self._crew, self._shared, name, as_floats(state, "state"), time)

    def gramians(
        self, ensemble: Ensemble, time: float, state_scale: Array, noise_std: Array
    ) -> tuple[Array, Array] | None:
        return self.operator.gramians(ensemble, time, state_scale, noise_std)

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        return self.operator.periods_of_readings(ensemble, time)


def _by_member(spread: SpreadOperator, method: str, ensemble: Ensemble, time: float) -> Array:
    name, ensemble = f"{type(spread).__name__}.{method}", as_floats(ensemble, "ensemble")
    if not len(ensemble):
        return getattr(spread.operator, method)(ensemble, time)  # type: ignore[no-any-return]
    target = spread._shared or spread.operator
    return spread._crew.by_member(target, name, calls.readings, ensemble, method, time)


def _has_products(operator: ObservationOperator) -> bool:
    """Whether its `linearize` does more than to wrap the matrix."""
    if type(operator) is FunctionOperator:
        return operator._route == "jax"
    return overrides(operator, "linearize") and not is_differenced(operator)
