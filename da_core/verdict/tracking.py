"""Telling from the innovations, with no truth, that the filter has lost track."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.loop.kernels import INNOVATION_CAP

_MEMORY = 0.96  # Evidence fades over about 25 cycles.
_INNOVATION_LIMIT = 2.0
_RESIDUAL_LIMIT = 1.5


@attrs.define
class TrackWatch:
    """Fading sums of squared innovations, each of which should average 1.

    Large innovations alone may only mean that the forecast was too confident, and that the update
    then mended it. So the track counts as lost when the analysis misses the readings too.
    """

    squares: float = 0.0
    readings: float = 0.0
    residual_squares: float = 0.0
    residual_readings: float = 0.0
    lost: bool = False
    last_fit: dict[str, float] | None = None

    @property
    def ratio(self) -> float:
        return self.squares / self.readings

    def suspects(self, capped_squares: float, readings: int) -> bool:
        """Add a cycle's innovations. Are the recent ones too large to be chance?"""
        self.squares = squares = _MEMORY * self.squares + capped_squares
        self.readings = count = _MEMORY * self.readings + readings
        if squares > _INNOVATION_LIMIT * count + 4 * math.sqrt(2 * count):
            return True
        self.residual_squares = self.residual_readings = 0.0
        self.lost = False
        return False

    def note_fit(self, residuals: Array, columns: NDArray[np.intp]) -> None:
        """Keep how well an analysis fits the sensors of these columns, in units of the noise.

        A short run is judged by that, since forecasts from a wide prior test next to nothing.
        """
        sizes = np.nan_to_num(np.abs(residuals), nan=1e100).clip(max=1e100)
        if len(sizes):
            self.last_fit = {
                "readings": len(sizes),
                "rest": math.sqrt((np.sort(sizes)[:-1] ** 2).sum() / max(1, len(sizes) - 1)),
                "largest": float(sizes.max()),
                "sensor": int(columns[sizes.argmax()]),
            }

    def confirm(self, residuals: Array) -> None:
        """Add a suspect cycle's residuals, in units of the noise, and decide."""
        squares = np.minimum(np.abs(residuals[np.isfinite(residuals)]), INNOVATION_CAP**0.5) ** 2
        self.residual_squares = _MEMORY * self.residual_squares + float(squares.sum())
        self.residual_readings = _MEMORY * self.residual_readings + len(squares)
        self.lost = self.residual_squares > _RESIDUAL_LIMIT * self.residual_readings
