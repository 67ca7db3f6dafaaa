"""The readings and the known values as one function of the latent state, and its Jacobian."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from da_core import Array, Ensemble, FilterError, jacobian_runs
from da_core.algebra import reciprocal
from da_core.derivatives import forward_differences, forward_step
from da_plugins.inverse.description import Field
from da_plugins.inverse.forward import Forward

_STEP, _BLIND_STEP = 0.01, 0.03  # Shares of a direction, with and without a measure of the jitter.
_RUNS_TO_MEASURE = 300  # With fewer left, the dozen that measure it are better spent otherwise.
_RESOLUTIONS = 25.0  # A step spans so many of the least change that the operator can be given.
_POSTERIOR_SPREADS = 20.0  # No direction is longer than so many.


@attrs.frozen(eq=False)
class Directions:
    """Where differences are taken: along each axis, or else along `rows`.

    Args:
        scales: A typical change of each component.
        rows: (directions, state). The Jacobian is then right only within their span.
    """

    scales: Array
    rows: Array | None = None

    def __len__(self) -> int:
        return len(self.scales if self.rows is None else self.rows)


@attrs.define(eq=False, slots=False)
class Problem:
    """Its arrays have the operator's readings first, and then the known values.

    Args:
        forward: The operator.
        field: The prior, for its bounds and its known values.
        readings: All that were measured, with NaN for the others.
        directions: For differences, or `None` for the operator's own Jacobian.
    """

    forward: Forward
    field: Field
    readings: Array
    directions: Directions | None = None
    _share: float | None = attrs.field(default=None, init=False)

    @cached_property
    def values(self) -> Array:
        known = self.field.known
        return self.readings if known is None else np.append(self.readings, known.values)

    @cached_property
    def fitted_readings(self) -> NDArray[np.intp]:
        rows = np.arange(len(self.readings)) if self.forward.rows is None else self.forward.rows
        return rows[~np.isnan(self.readings[rows])]

    @cached_property
    def fitted(self) -> NDArray[np.intp]:
        return np.append(self.fitted_readings, np.arange(len(self.readings), len(self.values)))

    @cached_property
    def others(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(len(self.values)), self.fitted)

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """That of the Jacobian's rows, in which the fitted ones are a view and no copy."""
        return np.append(self.fitted, self.others)

    @property
    def jacobian_runs(self) -> int:
        if self.directions is not None:
            return len(self.directions)
        return jacobian_runs(self.forward.operator, len(self.readings), len(self.field.mean)) or 0

    def state(self, latent: Array) -> Array:
        return latent if self.field.bounds is None else self.field.bounds.state(latent)

    def predict(self, latents: Ensemble) -> Array:
        return self.at(self.state(latents))

    def at(self, states: Ensemble) -> Array:
        readings, known = self.forward.observe(states, self.readings), self.field.known
        return readings if known is None else np.hstack([readings, (known.rows @ states.T).T])

    def residuals(self, predicted: Array) -> Array:
        return np.asarray(self.values[self.fitted] - predicted[..., self.fitted])

    def jacobian(self, latent: Array, predicted: Array, spread: Array | None = None) -> Array:
        """(rows in `order`, state). A posterior `spread` keeps the steps of differences short."""
        if self.directions is not None:
            return self._differences(self.directions, latent, predicted, spread)
        jacobian, places = np.empty((len(self.values), len(latent))), np.argsort(self.order)
        self.forward.jacobian(self.state(latent), places[: len(self.readings)], jacobian)
        if self.field.known is not None:
            jacobian[places[len(self.readings) :]] = sparse.csr_array(
                self.field.known.rows
            ).toarray()
        if self.field.bounds is not None:
            jacobian *= self.field.bounds.slope(latent)
        return jacobian

    def _differences(
        self, directions: Directions, latent: Array, predicted: Array, spread: Array | None
    ) -> Array:
        # A very wide prior says nothing of the distance over which the readings bend.
        scales = np.minimum(directions.scales, np.maximum(np.abs(latent), 1.0))
        if spread is not None:
            scales = np.minimum(scales, _POSTERIOR_SPREADS * spread)
        if self._share is None:
            self._share = _BLIND_STEP
            if self.forward.left >= _RUNS_TO_MEASURE + 2 * len(directions):
                self._share = forward_step(self._fitted_predictions, latent, scales, _STEP)
        state, bounds = self.state(latent), self.field.bounds
        least = np.minimum(_RESOLUTIONS * self.forward.resolution(state), directions.scales)
        if directions.rows is None:  # In the state itself, so that the bounds' map adds no bend.
            lengths = np.maximum(self._share * scales, least)
            if bounds is not None:
                up, down = bounds.upper - state, state - bounds.lower
                lengths = np.where(up >= down, 1, -1) * np.minimum(
                    lengths, np.maximum(up, down) / 2
                )
            changes = self._changes(self._within_bounds, state, np.diag(lengths), predicted)
            slopes = 1.0 if bounds is None else bounds.slope(latent)
            return np.asarray(changes.T * (slopes * reciprocal(np.abs(lengths)) * np.sign(lengths)))
        shares = np.abs(directions.rows * reciprocal(np.maximum(self._share * scales, least)))
        reach = np.sqrt((shares**2).sum(axis=1) / np.maximum((shares > 0).sum(axis=1), 1))
        steps, units = directions.rows * reciprocal(reach)[:, None], reciprocal(directions.scales)
        changes = self._changes(self.predict, latent, steps, predicted)
        return np.asarray(changes.T @ np.linalg.pinv(steps * units, rcond=1e-10).T * units)

    def _changes(
        self, function: Callable[[Ensemble], Array], start: Array, steps: Array, predicted: Array
    ) -> Array:
        changes = forward_differences(function, start[None], steps, predicted[None])[1]
        changes = changes[:, 0, self.order]
        if len(lost := np.flatnonzero(~np.isfinite(changes[:, : len(self.fitted)]).all(axis=1))):
            raise FilterError(
                f"the operator's readings are not finite on either side of the estimate, along "
                f"direction {lost[0]} of {len(steps)}. Give bounds within which it works."
            )
        return changes

    def _within_bounds(self, states: Ensemble) -> Array:
        """What these states predict. One beyond the bounds is not run, and gives NaN."""
        if (bounds := self.field.bounds) is None:
            return self.at(states)
        predicted = np.full((len(states), len(self.values)), np.nan)
        if (inside := ((states >= bounds.lower) & (states <= bounds.upper)).all(axis=1)).any():
            predicted[inside] = self.at(states[inside])
        return predicted

    def _fitted_predictions(self, latents: Ensemble) -> Array:
        return self.predict(latents)[:, self.fitted]
