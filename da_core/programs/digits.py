"""How many digits a program prints."""

import attrs
import numpy as np

from da_core.arrays import Array


@attrs.define
class PrintedDigits:
    """The finest last digit so far: its place value, and that over the first digit's.

    One number does not tell, since formats such as %g drop trailing zeros.
    """

    place: float = np.inf
    share: float = 1.0

    def note(self, values: Array, places: Array) -> None:
        """Take in some numbers, with the place values of their last digits."""
        known, nonzero = np.isfinite(values), np.abs(values) > 0
        self.place = places[known].min(initial=self.place)
        self.share = (places[nonzero] / _decade(values[nonzero])).min(initial=self.share)

    def resolution(self, values: Array) -> Array:
        """The place value of the last digit that these would be printed with."""
        return np.maximum(self.place, max(self.share, 1e-15) * _decade(values))


def _decade(values: Array) -> Array:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
