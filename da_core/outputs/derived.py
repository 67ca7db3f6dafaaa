"""A recorder of what an operator would read."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from attrs.validators import optional

from da_core import fields
from da_core.arrays import Array, Outputs, as_floats, brief
from da_core.errors import InputError
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Cycle
from da_core.outputs.ahead import LookingAhead, check_name, outlook_of
from da_core.outputs.scores import score
from da_core.periods import nearest

if TYPE_CHECKING:
    import xarray as xr


def _listed(value: Any) -> tuple[Any, ...] | None:
    if value is None:
        return None
    return tuple(value) if isinstance(value, list | tuple | range | np.ndarray) else (value,)


def _each(kind: type, words: str) -> fields.Validator:
    def check(owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is not None and not (value and all(isinstance(x, kind) for x in value)):
            raise InputError(
                f"DerivedOutput: {field.name} must be {words} or a list, not {brief(value)}."
            )

    return check


@attrs.frozen(eq=False)
class DerivedOutput(LookingAhead):
    """Records an operator's mean as `NAME` and its spread as `NAME_spread`, such as a force's.

    It is scored against the recording's column, the observations' `references` or the truth,
    whichever there is first. That adds `NAME_measured`, `NAME_rmse` and `NAME_coverage`.

    Args:
        name: The output's name.
        operator: What to read. A single reading gives a series over time alone.
        readings: The indices of the readings to keep. Outputs with one operator share its work.
        columns: The recording's column for each reading. By default it is the output's name for a
            single reading, and else the operator's sensor names, if the recording has them.
        dimension: The name of the readings' dimension, in place of `NAME_sensor`.
        true_operator: Reads a twin experiment's truth, if that is another kind of state.
        lead: Also record `NAME_forecast` and its spread, this far ahead of each analysis.
        horizon: Also record `NAME_future` and its spread, this far beyond the last reading.
        every: As for `Forecaster`.
        step: As for `Forecaster`.

    >>> from da_core import GaussianNoise, MatrixOperator, Observation, StaticModel, assimilate
    >>> from da_plugins.lowrank import ExtendedKalman
    >>> sensor, noise = MatrixOperator([[1.0]]), GaussianNoise(std=1.0)
    >>> reading = Observation(0, [3.0], sensor, noise, references={"double": 4.5})
    >>> parts = StaticModel(), ExtendedKalman(), [[-1.0], [1.0]], [reading]
    >>> result = assimilate(*parts, recorders=[DerivedOutput("double", MatrixOperator([[2.0]]))])
    >>> result["double"].values.round(6), round(float(result["double_rmse"]), 6)
    (array([4.]), 0.5)
    """

    name: str = attrs.field(validator=check_name)
    operator: ObservationOperator = attrs.field(validator=fields.instance(ObservationOperator))
    readings: int | Sequence[int] | None = attrs.field(
        default=None, converter=_listed, validator=_each(Integral, "an index"), kw_only=True
    )
    columns: str | Sequence[str] | None = attrs.field(
        default=None, converter=_listed, validator=_each(str, "a name"), kw_only=True
    )
    dimension: str | None = attrs.field(default=None, validator=optional(check_name), kw_only=True)
    true_operator: ObservationOperator | None = attrs.field(
        default=None, validator=optional(fields.instance(ObservationOperator)), kw_only=True
    )

    is_design_target: ClassVar[bool] = False
    """Whether this output is what its experiment is for, so that `design` aims at it by default."""

    @property
    def parts(self) -> tuple["DerivedOutput", ...]:
        """Every derived output that this recorder records, itself first."""
        return (self,)

    def record(self, cycle: Cycle) -> Outputs:
        name, (mean, spread) = self.name, self._look(outlook_of(cycle))
        series = {name: mean, f"{name}_spread": spread}
        periods = self._periods(cycle, len(mean))
        if (measured := self._measured(cycle, len(mean))) is not None:
            on_branch = measured if periods is None else nearest(measured, mean, periods)
            series[f"{name}_measured"] = on_branch
        if (later := self._later(cycle)) is not None:
            series[f"{name}_forecast"], series[f"{name}_forecast_spread"] = self._look(later)
            if periods is not None:
                series[f"{name}_forecast_period"] = periods
        if dims := self._dims(len(mean)):
            return {key: (dims, values) for key, values in series.items()}
        return {key: float(values[0]) for key, values in series.items()}

    def record_beyond(self, outlook: Outlook) -> Outputs:
        if self.horizon is None:
            return {}
        times, means, spreads = self._future(outlook, self._look)
        name = f"{self.name}_future"
        dims = f"{name}_time", *self._dims(means.shape[1])
        shape = means.shape[: len(dims)]
        return {
            dims[0]: (dims[0], times),
            name: (dims, means.reshape(shape)),
            f"{name}_spread": (dims, spreads.reshape(shape)),
        }

    def summarize(self, result: "xr.Dataset") -> Outputs:
        name, figures = self.name, dict[str, Any]()
        if result[name].ndim > 1 and self.dimension is None and (labels := self._labels()):
            figures[f"{name}_sensor"] = f"{name}_sensor", labels
        if (measured := f"{name}_measured") not in result:
            return figures
        found = score(result, name, f"{name}_spread", measured)
        figures |= {f"{name}_rmse": found.rmse, f"{name}_coverage": found.coverage}
        if self.lead is not None and (mean := f"{name}_forecast") in result:
            found = score(result, mean, f"{mean}_spread", measured, self.lead, name)
            figures |= {f"{mean}_{key}": value for key, value in found._asdict().items()}
        return figures

    def of_truth(self, truth: Array, time: float) -> Array:
        """Its value for a true state."""
        operator = self.operator if self.true_operator is None else self.true_operator
        readings = as_floats(operator.observe(truth[None].copy(), time), type(operator).__name__)
        return self._chosen(readings.ravel())

    def _labels(self) -> list[str] | None:
        names = self.operator.sensor_names
        return None if names is None else list(map(str, self._chosen(np.array(names))))

    def _look(self, outlook: Outlook) -> tuple[Array, Array]:
        mean, spread = outlook.read(self.operator)
        return self._chosen(mean), self._chosen(spread)

    def _chosen(self, values: Array) -> Array:
        if self.readings is None:
            return values
        try:
            return values.take(self.readings)
        except IndexError:
            raise InputError(
                f'the output "{self.name}" keeps the readings {brief(self.readings)}, but its '
                f"operator has {len(values)}. Count them from 0."
            ) from None

    def _dims(self, count: int) -> tuple[str, ...]:
        if self.dimension is not None:
            return (self.dimension,)
        return () if count == 1 else (f"{self.name}_sensor",)

    def _measured(self, cycle: Cycle, count: int) -> Array | None:
        measured = cycle.observation.references.get(self.name)
        if measured is None:
            if cycle.truth is None:
                return None
            measured = self.of_truth(cycle.truth, cycle.time)
        if measured.shape != (count,):
            raise InputError(
                f'the output "{self.name}" has {count} readings, but {len(measured)} measured '
                "values. Give one for each, and NaN for a missing one."
            )
        return measured

    def _periods(self, cycle: Cycle, count: int) -> Array | None:
        periods = self.operator.periods_of_readings(cycle.ensemble, cycle.time)
        if periods is None:
            return None
        return self._chosen(periods) if periods.ndim else np.full(count, periods)
