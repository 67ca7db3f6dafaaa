"""What an inversion asks of the operator whose readings it fits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from da_core import Array, Observation
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.ground.data import kinds
from da_plugins.elliptic.ground.operator import Ground


class Sensors(NamedTuple):
    """All readings that a state gives, whether or not they were measured.

    Args:
        exact: Those readings.
        slopes: Their transposed Jacobian.
        rough: A quick approximation, whose error changes slowly with the state.
        rough_slopes: Its transposed Jacobian.
        kinds: A number for each reading, shared by those that must be equal.
        cancellation: For each, the sum of the sizes of its potentials over its own size.
        rows: Where the observation's readings stand among them.
        is_survey: Whether they are all the readings of the ground's own survey.
    """

    exact: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    rough: Callable[[Array], Array]
    rough_slopes: Callable[[Array], Array]
    kinds: Indices
    cancellation: Array
    rows: Indices
    is_survey: bool = True

    def without_shortcuts(self) -> "Sensors":
        return self._replace(rough=self.exact, rough_slopes=self.slopes)


def sensors_of(ground: Ground, observation: Observation, state: Array) -> Sensors:
    """The whole survey, if the observation is a plain part of it. Otherwise, the observation."""

    def readings(state: Array) -> Array:
        return np.asarray(observation.predict(state[None])[0])

    cells = ground._cells
    index = {name: row for row, name in enumerate(ground.sensor_names)}
    names = observation.operator.sensor_names
    if names is not None and index.keys() >= set(names):
        rows = np.array([index[name] for name in names])
        if np.allclose(cells.readings(state)[rows], readings(state), 0, 1e-9, equal_nan=True):
            return Sensors(
                cells.readings,
                cells.slopes,
                lambda state: cells.readings(state, rough=True),
                lambda state: cells.slopes(state, rough=True),
                kinds(ground.survey.quadrupoles),
                np.minimum(cells.solver.cancellation, 1e6),
                rows,
            )

    def slopes(state: Array) -> Array:
        return np.ascontiguousarray(
            observation.operator.jacobian(state[None], observation.time)[0].T
        )

    rows = np.arange(len(observation.values))
    return Sensors(readings, slopes, readings, slopes, rows, np.ones(len(rows)), rows, False)
