"""A time given in Python, as the number that a model is handed."""

import math
from datetime import date, timedelta
from typing import Any

import numpy as np

from da_core.arrays import brief
from da_core.errors import InputError


def as_time(time: Any, name: str) -> float:
    """A finite number as it is, and a duration in seconds. A date is refused with the remedy."""
    if isinstance(time, float) and math.isfinite(time):
        return float(time)
    # An element of an xarray coordinate is an array with no axes.
    value = np.asarray(time)[()] if getattr(time, "shape", None) == () else time
    if isinstance(value, np.datetime64 | date):
        raise InputError(
            f"{name} is the date {value}, and must be a number or a duration. Subtract the date of "
            "time 0, as in `dates - dates[0]`, which the model then gets in seconds."
        )
    try:
        if isinstance(value, np.timedelta64):
            value = value / np.timedelta64(1, "s")
        elif isinstance(value, timedelta):
            value = value / timedelta(seconds=1)
        if not isinstance(value, str) and math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):  # Months and years have no one length in seconds.
        pass
    raise InputError(f"{name} must be a finite number or a fixed duration, not {brief(time)}.")
