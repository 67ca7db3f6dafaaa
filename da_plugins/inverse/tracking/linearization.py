"""An operator's one Jacobian, and what each term of the prior and of the errors makes of it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array, InputError, Observation, ObservationOperator, memory_limit
from da_core.algebra import Factor, FactorSum, VarianceComponents, finite
from da_plugins.inverse.description import Field, Term
from da_plugins.inverse.linear import prior_variances
from da_plugins.inverse.statement import declared_errors


@attrs.frozen(eq=False)
class Linearization:
    """The readings are `origin` + a signal + noise. The signal is J (x − mean) + shared errors.

    Args:
        field: The prior.
        origin: The readings at its mean.
        jacobian: J, there.
        shared: The errors that the operator declares.
        noise: The patterns of its noise.
        limits: The lowest and the highest that each sensor can read, (2, readings).
        crosses: J C for the covariance C of each of the prior's terms.
        grams: The covariance of the signal for each of those, and then for each shared error.
        variances: The diagonal of each C.
    """

    field: Field
    origin: Array
    jacobian: Array
    shared: Sequence[Term]
    noise: Sequence[Term]
    limits: Array
    crosses: Array
    grams: Array
    variances: Array

    @classmethod
    def of(cls, operator: ObservationOperator, field: Field) -> "Linearization":
        origin = np.asarray(operator.observe(field.mean[None], 0.0)[0], np.float64)
        count, size = len(origin), len(field.mean)
        if (needed := 8 * (len(field.terms) + 12) * count * (size + count)) > memory_limit():
            raise InputError(
                f"{count:,} readings of {size:,} unknowns need about {needed / 1e9:,.0f} GB. Use "
                "fewer of either, or lowrank.hybrid."
            )
        jacobian = finite(np.asarray(operator.jacobian(field.mean[None], 0.0)[0], np.float64))
        if not jacobian.any():
            raise InputError(
                "the readings do not depend on the state at the prior's mean, where Tracker "
                "linearizes them. Move that mean, or use lowrank.hybrid."
            )
        declared = declared_errors(operator, 0.0)
        shared = () if declared is None else declared(field.mean)
        inner, kept = _innermost(operator)
        noise: Sequence[Term] = getattr(inner, "noise_terms", tuple)()
        noise = [attrs.evolve(term, part=np.asarray(term.part)[kept]) for term in noise]
        noise = noise or [Term(np.ones(count), 1.0, 3.0)]
        given = getattr(inner, "sensor_limits", None)
        limits = np.array([[-np.inf], [np.inf]]) if given is None else np.asarray(given)[:, kept]
        factors = [Factor.of(term.part) for term in field.terms]
        crosses = np.array([factor.times(jacobian) for factor in factors])
        grams = np.array([*crosses @ jacobian.T, *(term.part @ term.part.T for term in shared)])
        variances = np.array([prior_variances(factor)[0] for factor in factors])
        return cls(field, origin, jacobian, shared, noise, limits, crosses, grams, variances)

    @property
    def terms(self) -> list[Term]:
        """In the order of the logarithms of their variances."""
        return [*self.field.terms, *self.shared, *self.noise]

    @cached_property
    def mark(self) -> Array:
        """A number for each reading, which another operator would hardly share."""
        return np.asarray(self.jacobian**2 @ np.linspace(1, 2, self.jacobian.shape[1]))

    def components(self, rows: NDArray[np.intp], least: Array) -> VarianceComponents:
        """The covariance of these readings."""
        shapes = np.array([term.part[rows] for term in self.noise])
        return VarianceComponents(None, self.grams[:, rows][:, :, rows], least, shapes)

    def bend(self, observation: Observation, change: Array, image: Array) -> tuple[Array, float]:
        """One chord step for the nonlinearity at this change, and its length against the change."""
        readings = observation.predict((self.field.mean + change)[None])[0]
        step = (self.origin + self.jacobian @ change - readings) @ image
        if not np.isfinite(step).all():
            return np.zeros(len(change)), math.inf
        share = float(np.linalg.norm(step) / (np.linalg.norm(change) or 1.0))
        return step / max(2 * share, 1.0), share  # A step that long cannot be trusted.


def prior_with(field: Field, logs: Array) -> FactorSum:
    """The prior's covariance, for the logarithms of all the variances."""
    parts = [Factor.of(term.part) for term in field.terms]
    return FactorSum(parts, np.exp(logs[: len(parts)]))


def _innermost(operator: Any) -> tuple[Any, Any]:
    """The operator inside any wrappers, and which of its readings they keep."""
    if not isinstance(inner := getattr(operator, "operator", None), ObservationOperator):
        return operator, slice(None)
    found, kept = _innermost(inner)
    chosen = getattr(operator, "kept", None)
    return found, kept if chosen is None else chosen if isinstance(kept, slice) else kept[chosen]
