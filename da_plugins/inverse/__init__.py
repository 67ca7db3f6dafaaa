"""Static problems in one call: learnt priors and noise, sharp edges, and the true posterior."""

from da_plugins.inverse.description import Errors, Field, Known, Term
from da_plugins.inverse.fitting import Fit, fit
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.priors.bounded import BoundedPrior
from da_plugins.inverse.priors.bounds import CutBounds, SoftBounds
from da_plugins.inverse.priors.edges import EdgeField
from da_plugins.inverse.priors.field_prior import FieldPrior

__all__ = [
    "BoundedPrior",
    "CutBounds",
    "EdgeField",
    "Errors",
    "Field",
    "FieldPrior",
    "Fit",
    "Forward",
    "Known",
    "SoftBounds",
    "Term",
    "fit",
]
