"""The checks of an observation operator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.named import NamedSensors
from da_core.interfaces.operator import ObservationOperator, overrides
from da_core.testing.derivatives import check_derivatives
from da_core.testing.subject import Subject, margin, varied_members

_AXES = ("member", "sensor")


def check_operator(
    operator: ObservationOperator,
    ensemble: ArrayLike,
    *,
    time: float = 0.0,
    state_names: Sequence[str] | None = None,
    tolerance: float | None = None,
) -> None:
    """Check an operator's readings, labels, Jacobian, products, Gramians and distances.

    Up to 200 state components, every entry of the Jacobian is compared with differences. A larger
    one is compared along random directions, so the number of solves does not grow with the state.

    Returns nothing, or raises `AssertionError` with what is wrong and where.

    Args:
        operator: The operator.
        ensemble: Typical states, (members, state), at which the operator is smooth.
        time: The time of the readings.
        state_names: For messages. By default the operator's `state_names`, if it has any.
        tolerance: The relative error that a derivative may have. By default the operator's
            `check_tolerance`, or 1e-4.

    >>> from da_core import FunctionOperator
    >>> square = FunctionOperator(lambda x: x**2, jacobian=lambda x: np.diag(2 * x))
    >>> check_operator(square, [[1.0, 2.0], [3.0, 1.0], [2.0, 2.5]])
    """
    subject = Subject(operator)
    if isinstance(operator, NamedSensors):  # An experiment's wrapper, which only adds names.
        subject = Subject(operator.operator, {"sensor": operator.sensor_names})
    subject.require(ObservationOperator)
    members = varied_members(ensemble)
    tolerance = subject.tolerance(tolerance, 1e-4)
    subject.state_size(members.shape[1])
    if state_names is None:
        state_names = getattr(subject.component, "state_names", None)
    subject.names["state component"] = None if state_names is None else list(state_names)

    readings = _check_readings(subject, members, time, tolerance)
    subject.outputs("metadata", subject.call("metadata"))
    check_derivatives(subject, members, readings.shape[1], time, tolerance)
    _check_distances(subject, members, readings.shape[1], time)


def _check_readings(subject: Subject, members: Ensemble, time: float, tolerance: float) -> Array:
    returned = subject.call("observe", members, time)
    subject.typed("observe", returned, _AXES, (len(members), None))
    sensors = returned.shape[1]
    subject.labels(sensors, "readings", "sensor_names", "sensor_units")
    with subject.running("sensor_periods"):
        periods = subject.component.periods_of_readings(members, time)
    if periods is not None and periods.shape not in ((), (sensors,)):
        subject.fail("sensor_periods", f"has {len(periods)} entries for {sensors} readings.")
    if (names := subject.component.sensor_names) is not None:
        subject.names["sensor"] = list(names)
    readings = subject.array("observe", returned, _AXES, returned.shape).copy()

    def observe(target: Subject, states: Ensemble) -> Array:
        values = target.call("observe", states, time)
        return target.array("observe", values, _AXES, (len(states), sensors))

    backwards = observe(subject, members[::-1])[::-1].copy()
    subject.keeps("observe", returned, readings)
    subject.repeats("observe", lambda target: observe(target, members), readings, _AXES)
    allowed = margin(readings, tolerance / 100)
    fault = "is not independent between members: with the members in reverse order, {}."
    subject.agree("observe", fault, backwards, readings, _AXES, allowed)
    for member in (0, len(members) - 1):  # The filter also observes a lone state: the mean.
        fault = f"is not independent between members: for member {member} alone, {{}}."
        alone = observe(subject, members[member : member + 1])[0]
        subject.agree("observe", fault, alone, readings[member], _AXES[1:], allowed)
    return readings


def _check_distances(subject: Subject, members: Ensemble, sensors: int, time: float) -> None:
    for method, axes, shape in (
        ("state_distances", ("state component", "sensor"), (members.shape[1], sensors)),
        ("sensor_distances", ("sensor", "sensor"), (sensors, sensors)),
    ):
        if not overrides(subject.component, method):
            continue
        try:
            distances = subject.call(method, members, time)
        except AssertionError as error:
            if isinstance(error.__cause__, InputError):  # It says that it has none, as a stack may.
                continue
            raise
        if isinstance(distances, np.ndarray) and distances.dtype.kind in "iu":
            distances = distances.astype(np.float64)  # Counts of cells serve as well.
        subject.typed(method, distances, axes, shape)
        if not (distances >= 0).all():
            index = tuple(np.argwhere(~(distances >= 0))[0])
            place = subject.place(axes, index)
            subject.fail(method, f"gives {distances[index]:g} for {place}. It must be at least 0.")
        if method == "sensor_distances":
            finite = np.where(np.isinf(distances), -1.0, distances)
            allowed = 1e-6 * np.abs(finite).max(initial=0)
            subject.agree(method, "is not symmetric: {}.", finite, finite.T, axes, allowed)
            fault = "puts a sensor at a distance from itself: {}."
            subject.agree(method, fault, np.diag(finite), np.zeros(sensors), axes[:1], allowed)
