"""Shows whether a problem has the low-rank structure that the LREnKF relies on.

Each diagnostic is a plain function of an ensemble and an observation, a recorder that applies it
along a run of any scheme, and a figure of what was recorded.
"""

from collections.abc import Callable
from typing import Any

from da_plugins.lowrank.diagnostics.covariance import CrossCovariance, cross_covariance
from da_plugins.lowrank.diagnostics.figures import (
    plot_cross_covariance,
    plot_modes,
    plot_ranks,
    plot_spectra,
    plot_subspace_error,
)
from da_plugins.lowrank.diagnostics.spectra import (
    Spectra,
    cumulative_energy,
    gramian_spectra,
    spectral_gaps,
)
from da_plugins.lowrank.diagnostics.subspaces import SubspaceError, davis_kahan, subspace_errors

__all__ = [
    "CrossCovariance",
    "Spectra",
    "SubspaceError",
    "cross_covariance",
    "cumulative_energy",
    "davis_kahan",
    "gramian_spectra",
    "plot_cross_covariance",
    "plot_modes",
    "plot_ranks",
    "plot_spectra",
    "plot_subspace_error",
    "spectral_gaps",
    "subspace_errors",
]

COMPONENTS: dict[str, Callable[..., Any]] = {
    "spectra": Spectra,
    "subspace-error": SubspaceError,
    "cross-covariance": CrossCovariance,
}
FIGURES: dict[str, Callable[..., Any]] = {
    "ranks": plot_ranks,
    "spectra": plot_spectra,
    "modes": plot_modes,
    "subspace-error": plot_subspace_error,
    "cross-covariance": plot_cross_covariance,
}
