"""The eigenvalues and modes of the two Gramians, and the ranks that they imply."""

from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, Covariance, Cycle, InputError, Observation, Outputs, Prior, fields
from da_plugins.lowrank.diagnostics.schedule import Scheduled, checked, present
from da_plugins.lowrank.gramians import gramians
from da_plugins.lowrank.ranks import energy_rank
from da_plugins.lowrank.whitening import WhiteningChoice, check_whitening

if TYPE_CHECKING:
    import xarray as xr

SPACES = ("state", "sensor")


class Eigenpairs(NamedTuple):
    """Eigenvalues, largest first, and a unit eigenvector for each in the rows of `modes`."""

    values: Array
    modes: Array

    @classmethod
    def of(cls, gramian: Array) -> "Eigenpairs":
        values, vectors = np.linalg.eigh(gramian)
        modes = vectors.T[::-1]
        # The sign is arbitrary. A positive largest entry makes modes comparable across times.
        largest = np.take_along_axis(modes, abs(modes).argmax(axis=1)[:, None], axis=1)
        return cls(np.maximum(values[::-1], 0.0), modes * np.sign(largest))


def gramian_spectra(
    ensemble: ArrayLike, observation: Observation, whitening: WhiteningChoice = "diagonal"
) -> tuple[Eigenpairs, Eigenpairs]:
    """The `values` and `modes` of the state Gramian, and those of the sensor Gramian.

    Both are in whitened coordinates, so an eigenvalue is a signal variance over the noise's.
    Sensors whose reading is missing are left out.
    """
    state, sensor = gramians(checked(ensemble), present(observation), whitening)
    return Eigenpairs.of(state), Eigenpairs.of(sensor)


def cumulative_energy(eigenvalues: ArrayLike) -> Array:
    """The share of the sum that the first 1, 2, … eigenvalues hold, along the last axis.

    It is NaN where an eigenvalue is, and where all are zero.
    """
    values = np.atleast_1d(np.asarray(eigenvalues, dtype=np.float64))
    with np.errstate(invalid="ignore"):
        return np.asarray(values.cumsum(axis=-1) / np.nansum(values, axis=-1, keepdims=True))


def spectral_gaps(eigenvalues: ArrayLike) -> Array:
    """Each eigenvalue less the next, along the last axis."""
    values = np.atleast_1d(np.asarray(eigenvalues, dtype=np.float64))
    return values[..., :-1] - values[..., 1:]


def _energies(value: Any) -> Array:
    shares = fields.array(value, "Spectra: energies", "count")
    if ((shares <= 0) | (shares > 1)).any():
        raise InputError(f"Spectra: energies must be above 0 and at most 1, not {shares.tolist()}.")
    return shares


@attrs.frozen(eq=False)
class Spectra(Scheduled):
    """Records the spectra, leading modes and ranks of the forecast's two Gramians.

    It adds `state_spectrum`, `state_modes` and `state_rank`, the same for `sensor`, and medians
    over the run such as `median_state_rank_99`.

    Args:
        energies: Record the rank that holds each of these shares of the trace.
        modes: Record this many leading modes.
        whitening: As for the LREnKF.
        every: Record after this many cycles. Those between hold NaN.
        times: Instead, record the cycles at these times.
    """

    energies: Array = attrs.field(default=(0.8, 0.9, 0.95, 0.99), converter=_energies)
    modes: int = attrs.field(default=3, validator=fields.count())
    whitening: str | Covariance | Prior = attrs.field(default="diagonal", validator=check_whitening)

    def record(self, cycle: Cycle) -> Outputs:
        if not self._due(cycle):
            return {}
        state, sensor = gramian_spectra(cycle.forecast, cycle.observation, self.whitening)
        outputs: dict[str, Any] = {}
        for space, (values, _) in zip(SPACES, (state, sensor), strict=True):
            ranks = [energy_rank(values, share) for share in self.energies]
            outputs[f"{space}_spectrum"] = f"{space}_mode", values
            outputs[f"{space}_rank"] = "energy", ranks
        if self.modes:
            read = ~np.isnan(cycle.observation.values)
            leading = sensor.modes[: self.modes]
            placed = np.full((len(leading), len(read)), np.nan)
            placed[:, read] = leading
            along = "state" if self.whitening == "diagonal" else "whitened_state"
            outputs["state_modes"] = ("mode", along), state.modes[: self.modes]
            outputs["sensor_modes"] = ("mode", "sensor"), placed
        return outputs

    def summarize(self, result: "xr.Dataset") -> Outputs:
        self._warn_of_gaps(result)
        if "state_rank" not in result:
            return {}
        outputs: dict[str, Any] = {"energy": ("energy", self.energies)}
        for space in SPACES:
            medians = np.nanmedian(result[f"{space}_rank"].values, axis=0)
            for share, median in zip(self.energies, medians, strict=True):
                outputs[f"median_{space}_rank_{100 * share:.10g}"] = median
        return outputs
