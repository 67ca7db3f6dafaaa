"""A problem with unknowns, as a plain problem whose state is longer."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.scheme import AnalysisScheme
from da_core.unknowns import keys
from da_core.unknowns.appendix import LEAST_SHARE, AugmentedCovariance, AugmentedPrior
from da_core.unknowns.blueprints import Anatomy, Route
from da_core.unknowns.estimates import Estimate, labels_of, resolve
from da_core.unknowns.model import AugmentedModel
from da_core.unknowns.operator import AugmentedOperator, Calibration
from da_core.unknowns.unknown import Unknown
from da_core.unknowns.varied import Varied

_OPERATORS_KEPT = 32


class Augmentation:
    """The unknowns of a run, and its components as they are with those appended to the state.

    Args:
        first: The first observation, or one like it. Its values are not used.
        ensemble: The members at the time `start`, without the unknowns.
    """

    def __init__(
        self,
        unknowns: Mapping[str, Unknown],
        model: StateSpaceModel,
        first: Observation,
        ensemble: Ensemble,
        start: float,
        anatomy: Anatomy,
    ) -> None:
        self.anatomy, self._model = anatomy, model
        self.estimates, self.appendix = resolve(unknowns, model, first, ensemble, start, anatomy)
        self.truth: dict[str, Array] = {}  # In a twin experiment, of those that were given one.
        self.levels = [each for each in self.estimates if each.is_level]
        self.parameters = [each for each in self.estimates if not each.is_level]
        self._moving = AugmentedModel(self.varied(model), self.appendix)
        self._operators: dict[Any, AugmentedOperator] = {}
        self._step_share = LEAST_SHARE
        self._measure_noise(first, ensemble.mean(axis=0), start)
        self.unread = [each.name for each in self.parameters if each.is_unread]

    def described(self) -> dict[str, dict[str, Any]]:
        """What a result records of each unknown, as JSON."""
        truths = {name: {"truth": value.tolist()} for name, value in self.truth.items()}
        return {x.name: x.described() | truths.get(x.name, {}) for x in self.estimates}

    def model(self, factors: Mapping[str, float]) -> StateSpaceModel:
        """The model, with these factors on its stated noise levels."""
        fixed = {
            (each.name, index): value * factors[each.name]
            for each in self.levels
            if each.kind == "process noise"
            for index, value in enumerate(each.stated.ravel().tolist())
        }
        varied = self._moving.varied.given(fixed)
        if not self.parameters:
            return varied.base  # type: ignore[no-any-return]
        return attrs.evolve(self._moving, varied=varied) if fixed else self._moving

    def sensors(self, observation: Observation) -> AugmentedOperator:
        """An observation's operator, with the sensors' offsets and gains."""
        operator = observation.operator
        if (key := (id(operator), len(observation.values))) not in self._operators:
            labels = labels_of(observation) if len(observation.values) else []
            offsets, gains = (self._calibration(kind, labels) for kind in ("offset", "gain"))
            varied = self.varied(keys.unnamed(operator), is_sensors=True)
            parts = operator, varied, self.appendix, offsets, gains, self._step_share
            self._keep(key, AugmentedOperator(*parts))
        return self._operators[key]

    def operator(self, operator: ObservationOperator) -> AugmentedOperator:
        """Any other operator, such as that of a derived output."""
        if id(operator) not in self._operators:
            varied = self.varied(keys.unnamed(operator))
            self._keep(id(operator), AugmentedOperator(operator, varied, self.appendix, None, None))
        return self._operators[id(operator)]

    def prior(self, prior: Prior) -> Prior:
        """The prior of the model's state, with the parameters' beside it."""
        return AugmentedPrior(prior, self.appendix) if self.parameters else prior

    def scheme(self, scheme: AnalysisScheme) -> AnalysisScheme:
        """The scheme, with the parameters' priors appended to any covariance that it holds."""

        def augmented(part: Covariance | Prior) -> Covariance | Prior:
            if isinstance(part, Prior):
                return AugmentedPrior(part, self.appendix)
            return AugmentedCovariance(part, self.appendix)

        if not scheme.takes_unknowns:
            raise InputError(
                f"unknowns.{self.estimates[0].name}: unknowns do not go with "
                f"{type(scheme).__name__}, which estimates only the state of its prior. Remove "
                "them or put them in that state, or use a scheme such as lowrank.hybrid."
            )
        try:
            return self._with_priors(scheme, augmented) if self.parameters else scheme
        except Exception as error:
            raise InputError(
                f"unknowns.{self.parameters[0].name}: {type(scheme).__name__} holds a prior that "
                f"cannot be extended by parameters ({error}). Remove the unknown, or use a scheme "
                "such as lowrank.kalman."
            ) from None

    def _with_priors(self, scheme: AnalysisScheme, change: Callable[[Any], Any]) -> AnalysisScheme:
        """The scheme, with a function applied to each prior and covariance that it holds."""
        found = self._priors(scheme)
        blueprint = self.anatomy.blueprint(scheme, [(route, route) for route in found if route])
        return blueprint.build({route: change(part) for route, part in found.items()})  # type: ignore[no-any-return]

    def varied(self, component: Any, is_sensors: bool = False) -> Varied:
        """A component with a slot for each unknown number that it holds."""
        slots = dict(self._slots(component, is_sensors))
        return Varied.of(component, list(slots.items()), self.anatomy)

    def _measure_noise(self, first: Observation, state: Array, start: float) -> None:
        """Choose the steps of the differences by the parameters, for the sensors and the model."""
        moving, appendix = self._moving, self.appendix
        if columns := moving.varied.columns:
            forecasts = partial(moving.own_forecasts, start=start, stop=first.time)
            share = appendix.step_share(forecasts, state, columns)
            self._moving = attrs.evolve(moving, step_share=share)
        if self.parameters and (columns := (sensors := self.sensors(first)).varied.columns):
            readings = partial(sensors.observe, time=first.time)
            self._step_share = appendix.step_share(readings, state, columns)
            self._operators.clear()

    def _priors(self, scheme: AnalysisScheme) -> dict[Route, Any]:
        return dict(self.anatomy.find(scheme, lambda part: isinstance(part, Covariance | Prior)))

    def _slots(self, component: Any, is_sensors: bool) -> Iterator[tuple[Route, Any]]:
        for each in self.estimates:
            places = each.places
            # A later observation may bring an operator of its own, with the same arguments.
            if places and (is_sensors or keys.steps(each.unknown.key)[0] != "operator"):
                with contextlib.suppress(InputError):
                    more = keys.places(each.unknown.key, self._model, component, self.anatomy)
                    places = [*places, *(x for x in more if x.values.shape == each.stated.shape)]
            for route, index in keys.routes_from(component, places, self.anatomy):
                yield route, (each.name, index) if each.is_level else _columns(each)[index]

    def _calibration(self, kind: str, labels: list[str]) -> Calibration | None:
        column_of: dict[Any, int] = {}
        for each in self.parameters:
            if each.kind == kind:
                column_of |= dict(zip(each.sensors, _columns(each), strict=True))
                if each.mean.ndim and (new := set(labels) - set(each.sensors)):
                    raise InputError(
                        f'unknowns.{each.name}: the sensor "{min(new)}" was not in the first '
                        "observation. Give that one every sensor, with NaN for a missing reading."
                    )
        pairs = [(i, column_of[label]) for i, label in enumerate(labels) if label in column_of]
        return Calibration(*np.array(pairs).T) if pairs else None

    def _keep(self, key: Any, operator: AugmentedOperator) -> None:
        """It holds the operator that `key` names, whose identity so stays its own."""
        if len(self._operators) >= _OPERATORS_KEPT:
            del self._operators[next(iter(self._operators))]
        self._operators[key] = operator


def _columns(estimate: Estimate) -> range:
    return range(estimate.bounds.columns.start, estimate.bounds.columns.stop)
