"""Readings that wrap round, such as angles. A period of 0 marks a reading that does not."""

from typing import Any

import numpy as np

from da_core import fields
from da_core.arrays import Array, brief
from da_core.errors import InputError


def checked_periods(value: Any) -> Array | None:
    """One period for all sensors or one for each, as an array. It is `None` if nothing wraps."""
    if value is None:
        return None
    if isinstance(value, list | tuple):
        value = [0.0 if period is None else period for period in value]
    periods = fields.array(value, "sensor_periods")
    if periods.ndim > 1 or (periods < 0).any():
        raise InputError(
            f"the sensors' periods must be a number above 0, or one number for each sensor with 0 "
            f"for a reading that does not wrap, not {brief(value)}."
        )
    return periods if periods.any() else None


def nearest(readings: Array, reference: Array, periods: Array) -> Array:
    """`readings` (…, sensors), each moved by whole periods to lie nearest `reference`."""
    _check_count(readings, periods)
    turns = np.round((readings - reference) / np.where(periods > 0, periods, np.inf))
    return np.where(np.isfinite(turns), readings - turns * periods, readings)


def on_one_branch(predicted: Array, values: Array, periods: Array) -> Array:
    """The members' readings (members, sensors), moved by whole periods to be compared to `values`.

    They gather round their circular mean, and then move together until their mean is nearest the
    value. Moving each to the value by itself would tear apart members that lie opposite to it.
    """
    _check_count(predicted, periods)
    rate = 2 * np.pi / np.where(periods > 0, periods, np.inf)
    finite = np.isfinite(predicted)
    directions = np.exp(1j * rate * np.where(finite, predicted, 0.0))
    middle = np.angle(np.sum(directions, axis=0, where=finite)) * periods / (2 * np.pi)
    gathered = nearest(predicted, middle, periods)
    mean = np.sum(gathered, axis=0, where=finite) / np.maximum(finite.sum(axis=0), 1)
    return nearest(predicted, middle + (nearest(mean, values, periods) - mean), periods)


def _check_count(readings: Array, periods: Array) -> None:
    if periods.ndim and len(periods) != readings.shape[-1]:
        raise InputError(
            f"{len(periods)} periods are given for {readings.shape[-1]} sensors. Give one for each "
            "sensor, with 0 for a reading that does not wrap."
        )
