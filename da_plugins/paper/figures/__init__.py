"""The paper's figures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from da_plugins.lowrank import plot_spectra, plot_subspace_error
from da_plugins.paper.figures import errors, multipole, patch, vortices
from da_plugins.paper.findings import Findings
from da_plugins.paper.multipole import Multipole
from da_plugins.paper.plan import LRENKF
from da_plugins.paper.viscous.history import PatchHistory


def save_all(
    folder: Path, first: Multipole, second: Findings, third: Findings, truth: PatchHistory
) -> None:
    """Write each figure of the three examples as PNG and PDF."""
    drawings: dict[str, Callable[[], Any]] = {
        "multipole-setup": lambda: multipole.set_up(first),
        "multipole-modes": lambda: multipole.modes(first),
        "five-vortices-tracks": lambda: vortices.tracks(second.shown[LRENKF[99]]),
        "five-vortices-spectra": lambda: plot_spectra(second.diagnostics),
        "five-vortices-observation-modes": lambda: vortices.modes(second.diagnostics),
        "five-vortices-subspace-error": lambda: plot_subspace_error(second.diagnostics),
        "five-vortices-error-and-ranks": lambda: errors.against_members(second),
        "five-vortices-cross-covariance": lambda: vortices.covariances(second.diagnostics),
        "patch-vorticity": lambda: patch.vorticity(truth, third.shown),
        "patch-spectra": lambda: plot_spectra(third.diagnostics),
        "patch-subspace-error": lambda: plot_subspace_error(third.diagnostics),
        "patch-error-and-ranks": lambda: errors.against_members(third),
        "patch-pressure": lambda: patch.pressure(truth, third.shown),
        "localization": lambda: errors.against_half_width([second.scores, third.scores]),
    }
    for name, draw in drawings.items():
        with plt.rc_context({"pdf.fonttype": 42}):  # Journals refuse Type 3 fonts.
            figure = draw()
            figure.savefig(folder / f"{name}.png", dpi=150)
            figure.set_layout_engine("none")  # The layout is settled.
            figure.set_layout_engine(None)
            figure.savefig(folder / f"{name}.pdf", dpi=150)
        plt.close(figure)
