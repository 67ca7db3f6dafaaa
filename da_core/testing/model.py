"""The checks of a model."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.testing.subject import Subject, margin, varied_members, worst
from da_core.testing.tangent import check_tangent

_AXES = ("member", "state component")


def check_model(
    model: StateSpaceModel,
    ensemble: ArrayLike,
    *,
    start: float = 0.0,
    stop: float | None = None,
    tolerance: float | None = None,
) -> None:
    """Check a model's `forecast`, `constrain` and labels, at the cost of about seven forecasts.

    A model that has `forecast_with_tangent` is also held to `forecast`: its state, its tangent and
    the covariance of its noise. That takes up to 1000 more members' forecasts, and some hundred
    small ones.

    Returns nothing, or raises `AssertionError` with what is wrong and where.

    Args:
        model: The model.
        ensemble: Typical states, (members, state).
        start: The time at which the forecasts start.
        stop: The time at which they end. By default, one unit later.
        tolerance: How far a member may depend on the others, as a share of their spread. By
            default the model's `check_tolerance`, or 1e-6.

    >>> from da_core import FunctionModel
    >>> check_model(FunctionModel(lambda x: 0.9 * x, noise_std=0.1), [[1.0], [2.0], [4.0]])
    """
    subject = Subject(model)
    subject.require(StateSpaceModel)
    members = varied_members(ensemble)
    tolerance = subject.tolerance(tolerance, 1e-6)
    stop = start + 1.0 if stop is None else stop
    if not stop > start:
        raise InputError(f"check_model: stop ({stop}) must come after start ({start}).")
    subject.state_size(members.shape[1])
    subject.labels(members.shape[1], "state components", "state_names", "state_units")
    subject.names["state component"] = None if model.state_names is None else [*model.state_names]
    subject.outputs("metadata", subject.call("metadata"))

    def forecast(target: Subject, states: Ensemble, seed: int = 0) -> tuple[Array, float]:
        """The forecast, and the generator's next number, which tells how many it has drawn."""
        rng = np.random.default_rng(seed)
        moved = target.call("forecast", states, start, stop, rng)
        return target.array("forecast", moved, _AXES, states.shape), rng.random()

    returned, mark = forecast(subject, members)
    moved = returned.copy()
    forecast(subject, members[::-1])
    subject.keeps("forecast", returned, moved)
    subject.repeats("forecast", lambda target: forecast(target, members)[0], moved, _AXES)
    _check_independence(subject, forecast, members, (moved, mark), tolerance)
    _check_constrain(subject, moved, tolerance)
    _check_equivalents(subject, forecast, members, tolerance)
    check_tangent(subject, members, start, stop, max(tolerance, 1e-4))


def _check_independence(
    subject: Subject,
    forecast: Callable[..., tuple[Array, float]],
    members: Ensemble,
    first: tuple[Array, float],
    tolerance: float,
) -> None:
    """Among copies of itself, a member gets the same draws and must get the same forecast."""
    moved, mark = first
    allowed = margin(moved, tolerance)
    for member in (0, len(members) - 1):
        twins = np.repeat(members[member : member + 1], len(members), axis=0)
        apart, twins_mark = forecast(subject, twins)
        if twins_mark == mark:  # Otherwise the number of draws depends on the states.
            fault = f"is not independent between members: when the others change, member {member}'s"
            fault += " {}. Treat each row by itself."
            subject.agree("forecast", fault, apart[member], moved[member], _AXES[1:], allowed)
    apart = apart.copy()
    parted = worst(apart, apart[:1], allowed) is not None
    seeded = worst(forecast(subject, twins, 1)[0], apart, allowed) is not None
    if seeded and not parted:
        subject.fail("forecast", "gives all members the same noise. Draw (members, state) numbers.")
    if parted and not seeded:
        subject.fail(
            "forecast",
            "parts identical members in the same way for any seed. Draw its noise from `rng`, and "
            "treat every row alike.",
        )


def _check_constrain(subject: Subject, members: Ensemble, tolerance: float) -> None:
    def constrain(states: Ensemble) -> Array:
        valid = subject.call("constrain", states)
        return subject.array("constrain", valid, _AXES, states.shape).copy()

    # An update can put a member anywhere, and only an invalid one gives `constrain` work to do.
    mean = members.mean(axis=0)
    for states in (members, mean + 10 * (members - mean), -members):
        valid = constrain(states)
        allowed = margin(states, tolerance) + margin(valid, tolerance)
        fault = "moves states that it has already constrained: {}. Leave valid states as they are."
        subject.agree("constrain", fault, constrain(valid), valid, _AXES, allowed)
        fault = "is not independent between members: among copies of itself, member 0's {}."
        alone = constrain(np.repeat(states[:1], len(states), axis=0))[0]
        subject.agree("constrain", fault, alone, valid[0], _AXES[1:], allowed)


def _check_equivalents(
    subject: Subject,
    forecast: Callable[..., tuple[Array, float]],
    members: Ensemble,
    tolerance: float,
) -> None:
    """The forms of a state lead back to it and, where the model has no noise, share its future."""
    method = "nearest_equivalent"

    def nearest(states: Ensemble, references: Ensemble) -> Array:
        return subject.array(
            method, subject.call(method, states, references), _AXES, states.shape
        ).copy()

    allowed = margin(members, tolerance)
    fault = "changes a state that is its own reference: {}."
    subject.agree(method, fault, nearest(members, members), members, _AXES, allowed)
    forms = nearest(members, np.roll(members, 1, axis=0))
    if (forms == members).all():
        return
    fault = "gives a form that does not lead back to the state: {}."
    subject.agree(method, fault, nearest(forms, members), members, _AXES, allowed)
    moved = forecast(subject, members)[0].copy()
    if (forecast(subject, members, 1)[0] == moved).all():
        fault = "gives a form whose forecast is not a form of the state's forecast: {}."
        other = nearest(forecast(subject, forms)[0], moved)
        subject.agree(method, fault, other, moved, _AXES, margin(moved, max(tolerance, 1e-4)))
