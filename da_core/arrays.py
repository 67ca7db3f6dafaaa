"""Array types, and the conversions that check arrays where they enter."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from da_core.errors import InputError

Array: TypeAlias = NDArray[np.float64]
"""A float64 array."""

Ensemble: TypeAlias = NDArray[np.float64]
"""A float64 array of shape (members, state)."""

Outputs: TypeAlias = Mapping[str, Any]
"""Named values for a result: each a number, an array, or a pair (dimension names, array)."""

FLOAT = np.dtype(np.float64)


def as_floats(value: Any, name: str) -> Array:
    """`value` as a C-ordered float64 array, without a copy if it already is one."""
    if type(value) is ndarray and value.dtype is FLOAT and value.flags.c_contiguous:
        return value
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be real numbers in rows of equal length, not {brief(value)}.")


def brief(value: object) -> str:
    """A one-line `repr` that is short enough for a message."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:59] + "…"
