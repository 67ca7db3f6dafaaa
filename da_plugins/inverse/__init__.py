"""Static problems in one call: learnt priors and noise, sharp edges, and the true posterior."""

from collections.abc import Callable, Mapping
from typing import Any

from da_core import hookimpl
from da_plugins.inverse.averaging import Average, average
from da_plugins.inverse.changes import Change
from da_plugins.inverse.description import Errors, Field, Known, Term
from da_plugins.inverse.entry import invert
from da_plugins.inverse.figures import plot_chains, plot_draws, plot_field, plot_pairs
from da_plugins.inverse.fitting import Fit, fit
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.level_set import LevelSet
from da_plugins.inverse.priors.bounded import BoundedPrior
from da_plugins.inverse.priors.bounds import SoftBounds
from da_plugins.inverse.priors.contrasts import ContrastField
from da_plugins.inverse.priors.field_prior import FieldPrior, checked_lengths
from da_plugins.inverse.scheme import Invert
from da_plugins.inverse.series import Baseline, Data, Reference, Series
from da_plugins.inverse.thinning import few_of
from da_plugins.inverse.tracking.scheme import Tracker

__all__ = [
    "Average",
    "Baseline",
    "BoundedPrior",
    "Change",
    "ContrastField",
    "Data",
    "Errors",
    "Field",
    "FieldPrior",
    "Fit",
    "Forward",
    "Invert",
    "Known",
    "LevelSet",
    "Reference",
    "Series",
    "SoftBounds",
    "Term",
    "Tracker",
    "average",
    "checked_lengths",
    "few_of",
    "fit",
    "invert",
    "plot_field",
]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {
        "invert": Invert,
        "tracker": Tracker,
        "series": Series,
        "level-set": LevelSet,
        "field-prior": FieldPrior,
        "bounded": BoundedPrior,
    }


@hookimpl
def ellida_figures() -> Mapping[str, Callable[..., Any]]:
    return {"field": plot_field, "draws": plot_draws, "pairs": plot_pairs, "chains": plot_chains}
