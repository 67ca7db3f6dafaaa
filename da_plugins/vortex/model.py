"""The motion of the vortices and sources."""

import math
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np
from numpy import asarray, zeros
from numpy.random import Generator

from da_core import Array, Ensemble, Outputs, StateSpaceModel, TangentForecast, fields
from da_core.algebra import standard_normal
from da_plugins.vortex.discrepancy import velocity_discrepancy
from da_plugins.vortex.flow import Flow, with_flows
from da_plugins.vortex.kernels.constraints import constrain, is_outside
from da_plugins.vortex.kernels.labels import relabel
from da_plugins.vortex.kernels.motion import STAGES, advance
from da_plugins.vortex.kernels.tangent import advance_with_tangent, euler_with_tangent
from da_plugins.vortex.kernels.threads import over_members

_BATCH = 10**9  # Steps × state³ in one compiled call, which Ctrl-C cannot interrupt.
_ROUNDING = 1e-8  # The share of a step by which an interval may miss a whole number of steps.


@attrs.frozen
class VortexModel(StateSpaceModel):
    """Each vortex and source moves with the fluid, and keeps its strength.

    Args:
        flow: The elements and their surroundings.
        step: The time step. An interval that is not a whole number of steps ends with a shorter
            one.
        noise_std: The standard deviation of the noise that each step adds to every component. A
            shorter step scales it by the root of its share.
        integrator: "euler" or "rk4".
        clearance: The least distance from the boundary that `constrain` leaves an element.
        positive_circulation: Whether `constrain` raises negative circulations to 0.
        strength_noise_std: The noise on circulations and fluxes, if it is not `noise_std`. That is
            then the noise on positions alone.

    A vortex of circulation Γ at the height y moves along a wall at the speed Γ / 4πy:

    >>> model = VortexModel(Flow(vortices=1, boundary="wall", blob_radius=0.0), step=0.1)
    >>> start = np.array([[0.0, 1.0, 4 * np.pi]])
    >>> model.forecast(start, 0.0, 2.0, np.random.default_rng(0))[0, :2].round(6).tolist()
    [2.0, 1.0]
    """

    flow: Flow = attrs.field(validator=fields.instance(Flow))
    step: float = attrs.field(validator=fields.number(above=0))
    noise_std: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    integrator: str = attrs.field(default="euler", validator=fields.choice(*STAGES))
    clearance: float = attrs.field(default=0.01, validator=fields.number(at_least=0))
    positive_circulation: bool = attrs.field(default=False, validator=fields.flag())
    strength_noise_std: float | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(fields.number(at_least=0)),
        metadata=fields.ADDED,
    )
    _own_rows: Array = attrs.field(init=False, repr=False, eq=False)
    _length: float = attrs.field(init=False, repr=False, eq=False)
    _std: tuple[float, float] = attrs.field(init=False, repr=False, eq=False)
    _bounds: Array = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        strength = self.noise_std if self.strength_noise_std is None else self.strength_noise_std
        object.__setattr__(self, "_std", (float(self.noise_std), float(strength)))
        object.__setattr__(self, "_own_rows", self.flow._row)
        object.__setattr__(self, "_length", float(self.step))
        boundary, clearance = self.flow.boundary, float(self.clearance)
        floor = clearance if boundary == "wall" else -math.inf
        radius = 1 + clearance if boundary == "cylinder" else 0.0
        weakest = 0.0 if self.positive_circulation else -math.inf
        object.__setattr__(self, "_bounds", np.array([floor, radius, weakest, self.flow.vortices]))

    @property
    def state_size(self) -> int:
        return self.flow.state_size

    @property
    def state_names(self) -> list[str]:
        return self.flow.state_names

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        ensemble = self.flow.checked(ensemble)
        steps, last = self._steps(start, stop)
        if not steps:
            return ensemble.copy()
        for done in range(steps - 1):
            ensemble = self._advance(ensemble, start + done * self.step, 1.0, rng)
        return self._advance(ensemble, start + (steps - 1) * self.step, last, rng)

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        flow, row = self.flow, self.flow.checked(asarray(state)[None])
        (steps, last), n = self._steps(start, stop), row.shape[1]
        if steps == 1 and self.integrator == "euler":
            out, step = zeros((1 + 2 * n, n)), last * self._length
            constants, position, strength = self._within(start, last)
            euler_with_tangent(row, out, constants, flow._general, step, position, strength)
            noise = out[n + 1 :] if position or strength else None
            return TangentForecast(out[0], out[1 : n + 1], noise)
        state = row[0]
        if not steps:
            return TangentForecast(state.copy(), np.eye(n))
        batch = 1 if self.flow._inputs else _BATCH // (n**3 + 1000) + 1
        whole = self._linearized(state, start, min(batch, steps), last if steps <= batch else 1.0)
        for left in range(steps - batch, 0, -batch):
            time, share = start + (steps - left) * self.step, last if left <= batch else 1.0
            part = self._linearized(whole.state, time, min(batch, left), share)
            if (noise := whole.noise_factor) is not None:
                both = np.hstack([part.tangent @ noise, part.noise_factor])
                noise = asarray(np.linalg.qr(both.T, "r")).T
            whole = TangentForecast(part.state, part.tangent @ whole.tangent, noise)
        return whole

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        return with_flows(self, self.flow, values)

    def _linearized(self, state: Array, time: float, steps: int, last: float) -> TangentForecast:
        n, std, stages, step = len(state), self._std, STAGES[self.integrator], self._length
        out = zeros((1 + 2 * n, n))
        out[0] = state
        constants = self.flow._rows(time + last * step / 2, self._own_rows)
        advance_with_tangent(out, constants, self.flow._general, stages, step, steps, last, *std)
        return TangentForecast(out[0], out[1 : n + 1], out[n + 1 :] if any(std) else None)

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        if is_outside(ensemble := self.flow.checked(ensemble), self._bounds, False):
            return constrain(ensemble, self._bounds)
        return ensemble

    def nearest_equivalent(self, states: Ensemble, references: Ensemble) -> Ensemble:
        """The states with their vortices, and their sources, in the order that fits best."""
        states, references = self.flow.checked(states), self.flow.checked(references)
        return relabel(states, references, int(self.flow.vortices))

    def relative_discrepancy(self, states: Ensemble, reference: Array) -> Array:
        """Each state's RMS difference in velocity around the elements, over what they induce."""
        return velocity_discrepancy(self.flow, states, self.flow.checked([reference])[0])

    def metadata(self) -> Outputs:
        return self.flow.metadata()

    def _steps(self, start: float, stop: float) -> tuple[int, float]:
        """The number of steps in an interval, and the last one's share of a whole step."""
        if -_ROUNDING < (stop - start) / self._length - 1 < _ROUNDING:
            return 1, 1.0
        steps = fields.steps(self, start, stop, self.step)
        whole = int(steps + _ROUNDING)
        if steps - whole > _ROUNDING or (whole == 0 and steps > 0):
            return whole + 1, steps - whole
        return whole, 1.0

    def _advance(self, ensemble: Ensemble, time: float, share: float, rng: Generator) -> Ensemble:
        """One step. A freestream that changes has its value at the middle of the step."""
        flow, stages, step = self.flow, STAGES[self.integrator], share * self._length
        constants, position, strength = self._within(time, share)
        draws = (
            standard_normal(rng, ensemble.shape) if position or strength else zeros(ensemble.shape)
        )
        pairs, general = len(stages) * flow.size**2, flow._general
        return over_members(
            advance, pairs, ensemble, draws, constants, general, stages, step, position, strength
        )

    def _within(self, time: float, share: float) -> tuple[Array, float, float]:
        """A step's constants, and the deviations of its noise on positions and on strengths."""
        (position, strength), constants = self._std, self._own_rows
        if self.flow._inputs:
            constants = self.flow._rows(time + share * self._length / 2, constants)
        if share == 1:
            return constants, position, strength
        return constants, math.sqrt(share) * position, math.sqrt(share) * strength
