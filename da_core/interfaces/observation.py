"""The readings of one moment, with what is needed to compare them with a state."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike, NDArray

from da_core.arrays import Array, Ensemble, as_floats, brief
from da_core.ensembles import fingerprint
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise, UnstatedNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.subset import SensorSubset
from da_core.interfaces.time import as_time
from da_core.interfaces.workspace import Workspace
from da_core.periods import on_one_branch


@attrs.frozen(init=False, eq=False, slots=False)  # With a dict it is quicker to make and to copy.
class Observation:
    """The readings at one time.

    Args:
        time: When they were taken. A `timedelta` or `timedelta64` becomes seconds.
        values: One for each sensor. NaN marks a missing reading; the filter removes those before
            a scheme sees them.
        operator: What the sensors would read for a given state.
        noise: The sensors' error. It may be left out for a scheme that learns it.
        references: Measured values of derived outputs, by their names. They serve only to score
            those, and no scheme sees them.

    >>> from da_core import MatrixOperator
    >>> gauges = MatrixOperator([[1.0], [2.0]])
    >>> observation = Observation(0.5, [3.1, np.nan], gauges, GaussianNoise(std=0.1))
    >>> observation.predict(np.array([[3.0]])).tolist()
    [[3.0, 6.0]]
    """

    time: float
    values: Array
    operator: ObservationOperator
    noise: GaussianNoise
    references: Mapping[str, Array] = attrs.field(repr=False)

    def __init__(
        self,
        time: float,
        values: ArrayLike,
        operator: ObservationOperator,
        noise: GaussianNoise | None = None,
        references: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        values = as_floats(values, "an observation's values")
        if values.ndim != 1:
            if values.ndim:
                raise InputError(
                    f"an observation's values must have the shape (sensors,), not {values.shape}."
                )
            values = values.reshape(1)
        if not isinstance(operator, ObservationOperator):
            raise InputError(
                f"an observation's operator must be an ObservationOperator, not {brief(operator)}. "
                "Wrap a plain function in FunctionOperator."
            )
        noise = UnstatedNoise() if noise is None else noise
        if not isinstance(noise, GaussianNoise):
            raise InputError(
                f"an observation's noise must be a GaussianNoise, not {brief(noise)}. "
                "Write GaussianNoise(std=…)."
            )
        if noise.std.ndim and len(noise.std) != len(values):
            raise InputError(
                f"the noise is given for {len(noise.std)} sensors, but the observation at time "
                f"{time} has {len(values)} values. Give one noise for all, or one for each."
            )
        time = as_time(time, "an observation's time")
        measured = {} if references is None else _references(references)
        self.__attrs_init__(time, values, operator, noise, measured)

    def predict(self, ensemble: Ensemble) -> Array:
        """Each member's readings, (members, sensors), with their shape checked.

        Readings that wrap round come on one branch, which is the one nearest to `values`.

        The filter has already computed them for the ensemble that it hands to a scheme. While that
        is unchanged, the work is not repeated. Do not change the returned array, and copy it to
        keep it past the next call, since an operator may reuse its array.
        """
        operator = self.operator
        predicted = as_floats(operator.observe(ensemble, self.time), type(operator).__name__)
        if predicted.shape != (len(ensemble), len(self.values)):
            raise InputError(
                f"{type(operator).__name__}.observe returned the shape {predicted.shape}, but "
                f"{len(ensemble)} members and the {len(self.values)} readings at time "
                f"{self.time:g} call for (members, sensors) = {len(ensemble), len(self.values)}. "
                "Give one reading for each sensor, and NaN for a missing one."
            )
        periods = operator.periods_of_readings(ensemble, self.time)
        return predicted if periods is None else on_one_branch(predicted, self.values, periods)

    @property
    def model(self) -> StateSpaceModel | None:
        """The filter's model, in the observation that a scheme updates with. Otherwise `None`."""
        return None

    @property
    def workspace(self) -> Workspace:
        """The run's workers and checkpoints, for a scheme that `sees_all_sensors`."""
        return Workspace(self.operator)

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        """The states moved into the model's valid set, for a scheme that iterates.

        Outside a filter there is no model, and they stay as they are.
        """
        return ensemble if (model := self.model) is None else model.constrain(ensemble)

    def check_complete(self) -> None:
        """Refuse missing readings, for a scheme's `update` that is called outside a filter."""
        if not np.isfinite(self.values).all():
            raise InputError(
                f"a reading at time {self.time:g} is not finite. `Filter` and `assimilate` remove "
                "missing readings; before calling `update` yourself, use `observation.select`."
            )

    def select(self, sensors: NDArray[np.intp]) -> "Observation":
        """The observation of the sensors with these indices, of which there is at least one."""
        operator = SensorSubset(self.operator, sensors)
        chosen = Observation(self.time, self.values[sensors], operator, self.noise.select(sensors))
        return chosen if self.model is None else chosen.in_filter(None, None, self.model)

    def in_filter(
        self,
        ensemble: Ensemble | None,
        predicted: Array | None,
        model: StateSpaceModel | None,
        workspace: Workspace | None = None,
    ) -> "InFilter":
        """As a scheme gets it: with no references, but the model and a forecast's readings."""
        own = (shown := object.__new__(InFilter)).__dict__
        own["time"], own["values"], own["operator"] = self.time, self.values, self.operator
        own["noise"], own["references"], own["model"] = self.noise, {}, model
        if ensemble is not None and predicted is not None:
            own["_known"] = fingerprint(ensemble), predicted
        if workspace is not None:
            own["_workspace"] = workspace
        return shown


class InFilter(Observation):
    """An observation within a filter. `attrs.evolve` leaves out what it knows beyond its fields.

    Attributes:
        latest: The bytes of the first state that `predict` last ran, and its readings. If that is
            the new estimate, the filter need not run it again.
    """

    model: StateSpaceModel | None = None
    latest: tuple[bytes, Array] | None = None
    _known: tuple[Any, Array] | None = None
    _workspace: Workspace | None = None

    @property
    def workspace(self) -> Workspace:
        return self._workspace or super().workspace

    def predict(self, ensemble: Ensemble) -> Array:
        if self._known is not None and self._known[0] == fingerprint(ensemble):
            return self._known[1]
        predicted = Observation.predict(self, ensemble)
        if type(ensemble) is ndarray and len(ensemble):
            self.__dict__["latest"] = ensemble[0].tobytes(), predicted[0].copy()
        return predicted


def _references(given: object) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise InputError(f"references must be a dict of names and values, not {brief(given)}.")
    references = {k: as_floats(v, f'the reference "{k}"').ravel() for k, v in given.items()}
    for name, values in references.items():
        if np.isinf(values).any():
            raise InputError(f'the measured "{name}" is infinite. Use NaN if it is missing.')
    return references
