"""The model of a wing's flow, and its prior."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Covariance,
    DiagonalCovariance,
    Ensemble,
    InputError,
    Outputs,
    Prior,
    StateSpaceModel,
    TangentForecast,
    fields,
)
from da_core.algebra import standard_normal
from da_plugins.vortex.wing import kernels, layout
from da_plugins.vortex.wing.aerofoil import Wing
from da_plugins.vortex.wing.induction import differentiated

_LONGEST_PIECE = 1.0  # In chords. Noise is added after each piece of a forecast.
# At the start, unless the model is exact: the spread of the separation, and that of a vortex's x, y
# and circulation for each chord that it has travelled.
_SEPARATION_STD = 0.05
_WAKE_STD = (0.25, 0.25, 0.03)
_MOST_CHORDS = 1e4  # Between two readings. Beyond this, the times are in another unit.


@attrs.frozen(eq=False)
class WingModel(StateSpaceModel):
    """The wing sheds vortices, which move with the fluid and merge as they age.

    The trailing edge sheds what the Kutta condition asks for. The leading edge sheds what keeps
    its suction at the critical value (Ramesh et al. 2014).

    Args:
        wing: The wing and its motion.
        position_noise: The noise on a vortex's position, per root of a chord travelled.
        circulation_noise: The noise on its circulation, likewise.
    """

    wing: Wing = attrs.field(validator=fields.instance(Wing))
    position_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    circulation_noise: float = attrs.field(default=0.0, validator=fields.number(at_least=0))

    @property
    def state_size(self) -> int:
        return self.wing._body.state_size

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.wing._body.state_names

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        body = self.wing._body
        ensemble, size = body.checked(ensemble), body.flow_size
        for piece in self._pieces(start, stop):
            error, noise = self._linear_part(*piece)
            flow = self._advance(ensemble[:, :size].T.copy(), *piece)
            ensemble = np.hstack([flow.T, ensemble[:, size:] @ error.T])
            ensemble += standard_normal(rng, (len(ensemble), noise.shape[1])) @ noise.T
        return ensemble

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        first, *others = self._pieces(start, stop)
        whole = self._piece_with_tangent(self.wing._body.checked([state])[0], *first)
        for piece in others:
            step = self._piece_with_tangent(whole.state, *piece)
            noise = np.hstack([step.tangent @ whole.noise_factor, step.noise_factor])
            root = np.asarray(np.linalg.qr(noise.T, mode="r")).T
            whole = TangentForecast(step.state, step.tangent @ whole.tangent, root)
        return whole

    def metadata(self) -> Outputs:
        return self.wing._body.metadata()

    def _piece_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        size, (error, noise) = self.wing._body.flow_size, self._linear_part(start, stop)
        flow, slopes = differentiated(lambda z: self._advance(z, start, stop), state[:size])
        tangent = np.zeros((len(state), len(state)))
        tangent[:size, :size], tangent[size:, size:] = slopes, error
        return TangentForecast(np.concatenate([flow, error @ state[size:]]), tangent, noise)

    def _pieces(self, start: float, stop: float) -> Iterable[tuple[float, float]]:
        distance = self.wing._body.travelled(stop - start)
        if not 0 <= distance < _MOST_CHORDS:
            raise InputError(
                f"from time {start:g} to {stop:g} the wing would travel {distance:g} chords. Time "
                "must run forward, in the unit of the wing's chord / speed."
            )
        count = max(math.ceil(distance / _LONGEST_PIECE - 1e-9), 1)
        return itertools.pairwise(
            [*(start + (stop - start) * k / count for k in range(count)), stop]
        )

    def _advance(self, columns: Any, start: float, stop: float) -> Any:
        wing, body = self.wing, self.wing._body
        first, last = body.step_number(start), body.step_number(stop)
        if wing.vortices and last > first:
            poses = body.motion.poses(wing.step * np.arange(first, last, dtype=np.float64))
            kernels.advance(columns, body.constants, poses, first)
        return columns

    def _linear_part(self, start: float, stop: float) -> tuple[Array, Array]:
        """The transition of all that follows the flow in the state, and the noise's factor."""
        body = self.wing._body
        matrix = np.eye(body.state_size - body.flow_size)
        blocks = [self._flow_noise[body.step_number(stop) - body.step_number(start)]]
        if field := body.error_field:
            distance, offsets = body.travelled(stop - start), np.eye(body.offset_count)
            moved, noise = field.transition(distance, body.angle(stop))
            kept = math.exp(-distance / field.sizes.tap_memory)
            matrix[: len(moved), : len(moved)] = moved
            matrix[len(moved) :, len(moved) :] *= kept
            blocks += [noise, field.sizes.tap_std * math.sqrt(1 - kept**2) * offsets]
        factor = np.zeros((body.state_size, sum(block.shape[1] for block in blocks)))
        row = column = 0
        for block in blocks:
            factor[row : row + len(block), column : column + block.shape[1]] = block
            row, column = row + len(block), column + block.shape[1]
        return matrix, factor

    @functools.cached_property
    def _flow_noise(self) -> list[Array]:
        """The factor of the flow's noise over 0, 1, 2, … steps, with no column of zeros."""
        wing, body = self.wing, self.wing._body
        each = self.position_noise, self.position_noise, self.circulation_noise
        std = np.r_[np.zeros(layout.VORTICES), np.tile(each, 2 * wing.vortices)]
        factors = []
        for steps in range(math.ceil(_LONGEST_PIECE / wing.step) + 2):
            factor, moved = (
                np.diag(std * math.sqrt(steps * wing.step)),
                body.drivers(steps * wing.step),
            )
            if wing.vortices:
                values, vectors = np.linalg.eigh(np.eye(len(moved)) - moved @ moved.T)
                root = vectors * np.sqrt(np.maximum(values, 0))
                factor[: len(moved), : len(moved)] = body.driver_std[:, None] * root
            factors.append(factor[:, factor.any(axis=0)])
        return factors


@attrs.frozen(eq=False)
class WingPrior(Prior):
    """A wing whose wake is empty on average, and whose gusts and threshold are not yet known.

    Args:
        wing: The wing.
        steady: Whether it has long flown at its first incidence, and left its starting vortex far
            behind. Otherwise it starts from rest, all at once.
        centred: Give the members exactly the prior's mean, where a Kalman filter starts.
    """

    wing: Wing = attrs.field(validator=fields.instance(Wing))
    steady: bool = attrs.field(default=True, validator=fields.flag())
    centred: bool = attrs.field(default=False, validator=fields.flag())

    @functools.cached_property
    def covariance(self) -> Covariance:
        return DiagonalCovariance(self._std)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        wing, body = self.wing, self.wing._body
        mean = np.zeros(body.state_size)
        mean[layout.FRESH] = self.steady
        edges = np.array([[1.0], [0.0]]) - wing.pivot
        mean[layout.VORTICES : body.flow_size : 3] = (edges + body.ages).ravel()
        draws = rng.standard_normal((members, body.state_size))
        if self.centred and members > 1:
            draws = (draws - draws.mean(axis=0)) * math.sqrt(members / (members - 1))
        return mean + self._std * draws

    @functools.cached_property
    def _std(self) -> Array:
        wing, body = self.wing, self.wing._body
        std = np.zeros(body.state_size)
        std[: layout.DRIVERS] = body.driver_std
        if wing.vortices and (wing.threshold_std or wing.error):
            std[layout.SEPARATION] = _SEPARATION_STD
            std[layout.VORTICES : body.flow_size] = np.tile(
                np.outer(body.ages, _WAKE_STD).ravel(), 2
            )
        if field := body.error_field:
            offsets = np.full(body.offset_count, field.sizes.tap_std)
            std[body.flow_size :] = np.r_[field.first_std(), offsets]
        return std
