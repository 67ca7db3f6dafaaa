"""A Gaussian prior that is cut at bounds."""

from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble, GaussianPrior, Prior, fields
from da_core.algebra import Factor
from da_plugins.inverse.description import Field, Known, Term
from da_plugins.inverse.linear import prior_variances
from da_plugins.inverse.priors.bounds import CutBounds, check_inside, checked_limits
from da_plugins.inverse.priors.known import after_known


@attrs.frozen(eq=False)
class BoundedPrior(Prior):
    """Each component has the Gaussian's distribution, cut at its bounds.

    Draws keep the Gaussian's rank correlations. `invert` never runs the operator outside the
    bounds.

    Args:
        gaussian: The prior before the cut. Its mean is within the bounds.
        lower: One for all components, or one for each. `-inf` is no bound.
        upper: The same.
        known: Linear combinations of the state whose values are known, to within an error.

    >>> prior = BoundedPrior(GaussianPrior([1.0], std=2.0), lower=0.0)
    >>> bool(prior.sample(1000, np.random.default_rng(0)).min() > 0)
    True
    """

    gaussian: GaussianPrior = attrs.field(validator=fields.instance(GaussianPrior))
    lower: float | Array = -np.inf
    upper: float | Array = np.inf
    known: Known | None = None

    def __attrs_post_init__(self) -> None:
        _ = self._bounds  # It refuses what is wrong.

    def sample(self, members: int, rng: Generator) -> Ensemble:
        if self.known is None:
            return self._bounds.state(self.gaussian.sample(members, rng))
        mean, drawn = after_known(self.description(), Factor.of(self.gaussian), members, rng)
        return self._bounds.state(mean + drawn)

    def description(self) -> Field:
        """The prior as `fit` takes it."""
        terms = [Term(self.gaussian.covariance)]
        return Field(self.gaussian.mean, terms, known=self.known, bounds=self._bounds)

    @cached_property
    def _bounds(self) -> CutBounds:
        mean = self.gaussian.mean
        lower, upper = checked_limits(self.lower, self.upper, len(mean), "BoundedPrior")
        check_inside(mean, lower, upper, "BoundedPrior: the mean")
        return CutBounds(lower, upper, mean, np.sqrt(prior_variances(Factor.of(self.gaussian))[0]))
