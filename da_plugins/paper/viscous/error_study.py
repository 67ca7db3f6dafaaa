"""The third example as the authors' notebook runs it for the error against the ensemble size.

That differs from the paper's text: the patch starts higher, there are two more sensors, the
readings have no noise though the filter assumes some, and noise is added before the median.
"""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from da_core import Cycle, Outputs, Reading, Recorder, Recording
from da_plugins.paper.viscous.cache import patch_history
from da_plugins.paper.viscous.history import STOP, VISCOSITY, PatchHistory
from da_plugins.vortex import Flow, Pressure

if TYPE_CHECKING:
    import xarray as xr

HEIGHT, NOISE_STD = 0.75, 0.1
SENSORS = np.arange(-3, 23) / 2
_FIRST_SCORED = 8.0


def settings(spacing: float, interval: float = 5e-3) -> dict[str, Any]:
    """The keys that turn `paper.viscous-patch` into that study, read every `interval`."""
    return {
        "prior.centre": [0.0, HEIGHT],
        "operator.sensors": [[x, 0.0] for x in SENSORS.tolist()],
        "observations.file": Recording(CleanReadings(spacing, interval)),
        "observations.noise_std": NOISE_STD,
        "recorders.error": MedianErrors(spacing),
    }


def _truth(spacing: float) -> PatchHistory:
    return patch_history(spacing, VISCOSITY, HEIGHT)


@attrs.frozen
class CleanReadings:
    """The rows of a recording: the true pressure at `SENSORS`, with no noise."""

    spacing: float
    interval: float

    def __iter__(self) -> Iterator[Reading]:
        from scipy.interpolate import CubicSpline

        truth = _truth(self.spacing)
        at_sensors = CubicSpline(truth.wall_x, truth.pressure, axis=1)(SENSORS)
        times = self.interval * np.arange(1, round(STOP / self.interval) + 1)
        return map(Reading, times.tolist(), CubicSpline(truth.time, at_sensors)(times))


@attrs.frozen
class MedianErrors(Recorder):
    """Adds two RMS errors of the members' median wall pressure, averaged over t = 8, 8.1, …, 12.

    For `noisy_pressure_error`, which is the authors' measure, each member's pressure first gets a
    draw of the sensors' noise. For `pressure_error` it does not.
    """

    spacing: float

    def record(self, cycle: Cycle) -> Outputs:
        tenths = round(10 * cycle.time)
        if abs(10 * cycle.time - tenths) > 1e-6 or tenths < 10 * _FIRST_SCORED:
            return {}
        true = _truth(self.spacing).pressure[2 * tenths, ::10]
        clean = _wall(self.spacing).observe(cycle.ensemble, cycle.time)
        # A generator of its own leaves the run as it is.
        noisy = np.random.default_rng(tenths).normal(clean, NOISE_STD)
        return {
            name: np.sqrt(np.mean((np.median(members, axis=0) - true) ** 2))
            for name, members in (("clean_error", clean), ("noisy_error", noisy))
        }

    def summarize(self, result: "xr.Dataset") -> Outputs:
        names = {"pressure_error": "clean_error", "noisy_pressure_error": "noisy_error"}
        return {mean: float(result[name].mean()) for mean, name in names.items() if name in result}


@functools.cache
def _wall(spacing: float) -> Pressure:
    x = _truth(spacing).wall_x[::10]
    return Pressure(Flow(49, boundary="wall", blob_radius=0.05), np.column_stack([x, 0 * x]))
