"""The operator of a state that has parameters appended to it."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import Array, Ensemble, as_floats
from da_core.derivatives import forward_differences
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.wrapper import OperatorWrapper
from da_core.unknowns.appendix import LEAST_SHARE, Appendix
from da_core.unknowns.joined import part_of
from da_core.unknowns.varied import Varied


@attrs.frozen(eq=False)
class Calibration:
    """Which columns of the parameters are the offsets, or the gains, of which sensors."""

    sensors: NDArray[np.intp]
    columns: NDArray[np.intp]


@attrs.frozen(eq=False)
class AugmentedOperator(OperatorWrapper):
    """Reads each member's state with its own parameters: gain × the operator + offset."""

    varied: Varied
    appendix: Appendix
    offsets: Calibration | None
    gains: Calibration | None
    step_share: float = LEAST_SHARE

    @property
    def state_size(self) -> int:
        return self.appendix.size + len(self.appendix.centre)

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        states, parameters = self.appendix.split(as_floats(ensemble, "ensemble"))
        readings = self._raw("observe", states, parameters, time)
        if self.gains is not None:
            readings[:, self.gains.sensors] *= parameters[:, self.gains.columns]
        if self.offsets is not None:
            readings[:, self.offsets.sensors] += parameters[:, self.offsets.columns]
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = as_floats(ensemble, "ensemble")
        by_state = self._raw("jacobian", *self.appendix.split(ensemble), time)
        by_parameter, gains = self._by_parameter(ensemble, by_state.shape[1], time)
        if gains is not None:
            by_state *= gains[:, :, None]
        return np.concatenate([by_state, by_parameter], axis=2)

    def linearize(self, state: Array, time: float) -> LinearOperator:
        row, size = as_floats(state, "state")[None], self.appendix.size
        if type(self.varied.base).linearize is ObservationOperator.linearize:
            return aslinearoperator(self.jacobian(row, time)[0])
        states, parameters = self.appendix.split(row)
        by_state = self.varied.alone(parameters[0]).linearize(states[0], time)
        by_parameter, gains = self._by_parameter(row, by_state.shape[0], time)
        if gains is not None:
            by_state = aslinearoperator(sparse.diags_array(gains[0])) @ by_state
        rest = aslinearoperator(by_parameter[0]) @ part_of(len(row[0]), size, len(row[0]))
        return by_state @ part_of(len(row[0]), 0, size) + rest

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        return self.operator.periods_of_readings(ensemble[:, : self.appendix.size], time)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        """A sensor's offset and gain are where it is. Any other parameter is at every sensor."""
        own = self.varied.base.state_distances(self.appendix.split(ensemble)[0], time)
        more = np.zeros((len(self.appendix.centre), np.shape(own)[1]))
        for each in filter(None, (self.offsets, self.gains)):
            more[each.columns] = self.sensor_distances(ensemble, time)[each.sensors]
        return np.vstack([own, more])

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.asarray(self.varied.base.sensor_distances(self.appendix.split(ensemble)[0], time))

    def _raw(self, method: str, states: Ensemble, parameters: Array, time: float) -> Array:
        """A new array with what the members' own operators give."""
        each = self.varied.each(parameters)
        parts = [getattr(operator, method)(states[rows], time) for rows, operator in each]
        return np.concatenate(parts, dtype=np.float64)

    def _by_parameter(
        self, ensemble: Ensemble, sensors: int, time: float
    ) -> tuple[Array, Array | None]:
        """The derivatives by the coordinates, and each member's gain for each sensor."""
        appendix, columns, members = self.appendix, self.varied.columns, len(ensemble)
        coordinates = ensemble[:, appendix.size :]
        found, gains = np.zeros((members, sensors, coordinates.shape[1])), None
        slopes = appendix.slopes(coordinates)
        if columns or self.gains is not None:
            steps, periods = (
                appendix.steps(columns, self.step_share),
                self.periods_of_readings(ensemble, time),
            )
            readings, changes = forward_differences(
                lambda x: self._raw("observe", *appendix.split(x), time),
                ensemble,
                steps,
                None,
                periods,
            )
            found[:, :, [*columns]] = changes.transpose(1, 2, 0) / steps.sum(axis=1)
            if (each := self.gains) is not None:
                gains = np.ones((members, sensors))
                gains[:, each.sensors] = appendix.parameters(coordinates)[:, each.columns]
                found *= gains[:, :, None]
                effect = readings[:, each.sensors] * slopes[:, each.columns]
                found[:, each.sensors, each.columns] = effect
        if (each := self.offsets) is not None:
            found[:, each.sensors, each.columns] = slopes[:, each.columns]
        return found, gains


@attrs.frozen(eq=False)
class AtEstimate(OperatorWrapper):
    """An operator of the model's own states, with the parameters that a filter has estimated.

    The ensembles in `members` are read with their own parameters, and any other with `mean`'s.
    """

    whole: AugmentedOperator
    members: Sequence[Ensemble]
    mean: Array

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self.whole.observe(self._whole(ensemble), time)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return self.whole.jacobian(self._whole(ensemble), time)[:, :, : self.whole.appendix.size]

    def _whole(self, ensemble: Ensemble) -> Ensemble:
        size = self.whole.appendix.size
        for known in self.members:
            if len(ensemble) == len(known) and np.array_equal(ensemble, known[:, :size]):
                return known
        whole = np.empty((len(ensemble), len(self.mean)))
        whole[:, :size], whole[:, size:] = ensemble, self.mean[size:]
        return whole
