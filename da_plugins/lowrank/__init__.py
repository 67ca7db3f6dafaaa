"""Schemes that use the operator's Jacobian: the low-rank EnKF and the hybrid."""

from collections.abc import Callable, Mapping
from typing import Any

from da_core import hookimpl
from da_plugins.lowrank.branches.figures import plot_branches
from da_plugins.lowrank.diagnostics import (
    COMPONENTS,
    FIGURES,
    CrossCovariance,
    Spectra,
    SubspaceError,
    cross_covariance,
    cumulative_energy,
    davis_kahan,
    gramian_spectra,
    plot_cross_covariance,
    plot_modes,
    plot_ranks,
    plot_spectra,
    plot_subspace_error,
    spectral_gaps,
    subspace_errors,
)
from da_plugins.lowrank.factorization import factorize_gain
from da_plugins.lowrank.gramians import gramians
from da_plugins.lowrank.hybrid import HybridEnKF
from da_plugins.lowrank.kalman import ExtendedKalman
from da_plugins.lowrank.lrenkf import LREnKF
from da_plugins.lowrank.mixture import Mixture

__all__ = [
    "CrossCovariance",
    "ExtendedKalman",
    "HybridEnKF",
    "LREnKF",
    "Mixture",
    "Spectra",
    "SubspaceError",
    "cross_covariance",
    "cumulative_energy",
    "davis_kahan",
    "factorize_gain",
    "gramian_spectra",
    "gramians",
    "plot_cross_covariance",
    "plot_modes",
    "plot_ranks",
    "plot_spectra",
    "plot_subspace_error",
    "spectral_gaps",
    "subspace_errors",
]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "lrenkf": LREnKF,
        "hybrid": HybridEnKF,
        "kalman": ExtendedKalman,
        "mixture": Mixture,
        **COMPONENTS,
    }


@hookimpl
def ellida_figures() -> Mapping[str, Callable[..., Any]]:
    return {**FIGURES, "branches": plot_branches}
