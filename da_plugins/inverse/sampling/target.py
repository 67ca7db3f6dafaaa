"""The posterior's density in the prior's whitened coordinates. Workers get a copy of it."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array, Ensemble, ObservationOperator, has_products, jacobian_runs
from da_core.algebra import DenseFactor, Factor
from da_plugins.inverse.description import Field
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.linear import dense_root, is_small
from da_plugins.inverse.problem import Problem

_FEW = 300  # Up to this many components, one matrix is the fastest root.


class Evaluation(NamedTuple):
    """−ln density, which may be infinite; its gradient, or zeros; and the operator's readings."""

    energy: float
    gradient: Array
    readings: Array


@attrs.frozen(eq=False)
class Target:
    """The latent state is `field.mean` plus `root` times standard normal coordinates.

    The prior's variances, its edges and the readings' weights stay as the fit left them.

    Args:
        whitener: A factor of the inverse covariance of the readings' errors.
        near: The readings at the mode.
    """

    operator: ObservationOperator
    time: float
    rows: NDArray[np.intp]
    readings: Array
    field: Field
    root: Factor
    whitener: Factor
    near: Array

    @classmethod
    def of(cls, found: Fit, operator: ObservationOperator) -> "Target":
        problem, posterior, field = found.problem, found.posterior, found.hierarchy.field
        root, size = found.prior, len(field.mean)
        if is_small(root) and (root.size > size or size <= _FEW):
            root = DenseFactor(dense_root(root))
        whitener = posterior.error_whitener
        bare = Field(field.mean, (), known=field.known, bounds=field.bounds)
        readings = problem.fitted_readings, problem.readings
        return cls(operator, problem.forward.time, *readings, bare, root, whitener, found.predicted)

    @property
    def gradient_runs(self) -> int | None:
        """The runs that the density and its gradient take, or `None` with no Jacobian."""
        runs = jacobian_runs(self.operator, len(self.readings), len(self.field.mean))
        return None if runs is None else 2 if has_products(self.operator) else 1 + runs

    def problem(self) -> Problem:
        return Problem(Forward(self.operator, self.time, self.rows), self.field, self.readings)

    def latents(self, coordinates: Array) -> Ensemble:
        return self.field.mean + self.root.expand(coordinates)

    def whiten(self, rows: Array) -> Array:
        return self.whitener.reduce(rows)

    def energy(self, problem: Problem, point: Array, with_gradient: bool) -> Evaluation:
        latent = self.latents(point[None])[0]
        predicted = problem.predict(latent[None])[0]
        white, readings = self.whiten(problem.residuals(predicted)), predicted[: len(self.readings)]
        energy = float(white @ white + point @ point) / 2
        if not (with_gradient and math.isfinite(energy)):
            return Evaluation(energy if math.isfinite(energy) else math.inf, 0 * point, readings)
        pulls = np.zeros(len(problem.values))
        pulls[problem.fitted] = self.whitener.expand(white)
        gradient = point - self.root.reduce(self._transposed(problem, latent, pulls)[None])[0]
        return Evaluation(energy if np.isfinite(gradient).all() else math.inf, gradient, readings)

    def _transposed(self, problem: Problem, latent: Array, pulls: Array) -> Array:
        """The Jacobian's transpose times these weights on the readings and the known values."""
        count, known, bounds = len(self.readings), self.field.known, self.field.bounds
        problem.forward.spend((self.gradient_runs or 1) - 1)
        total: Any = self.operator.linearize(problem.state(latent), self.time).rmatvec(
            pulls[:count]
        )
        total = np.ravel(total) + (0.0 if known is None else known.rows.T @ pulls[count:])
        return np.asarray(total if bounds is None else total * bounds.slope(latent))
