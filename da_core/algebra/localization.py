"""The taper that localization uses."""

import numpy as np
from numpy.typing import ArrayLike

from da_core.arrays import Array, as_floats
from da_core.compiled import kernel
from da_core.errors import InputError


def gaspari_cohn(distances: ArrayLike, half_width: float) -> Array:
    """A correlation that falls from 1 at distance 0 to 5/24 at `half_width` and 0 at twice that.

    It is the fifth-order function of Gaspari and Cohn (1999).
    """
    if not half_width > 0:
        raise InputError(f"the half-width of a taper must be above 0, not {half_width}.")
    values = as_floats(distances, "distances")
    return _taper(values.ravel(), float(half_width)).reshape(values.shape)


@kernel()
def _taper(distances: Array, half_width: float) -> Array:
    taper = np.empty(len(distances))
    for i in range(len(distances)):
        r = abs(distances[i]) / half_width
        if r <= 1:
            taper[i] = 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
        elif r >= 2:
            taper[i] = 0.0
        else:  # Factored, so that rounding cannot make it negative.
            taper[i] = (2 - r) ** 4 * (r * r + 2 * r - 1 / 2) / (12 * r)
    return taper
