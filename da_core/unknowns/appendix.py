"""The parameters that are appended to a state, and the prior of the two together."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.algebra.priors import stated_mean
from da_core.arrays import Array, Ensemble
from da_core.derivatives import forward_step
from da_core.interfaces.covariance import Covariance, Prior
from da_core.unknowns.bounds import Bounds
from da_core.unknowns.joined import joined_factor

LEAST_SHARE = 1e-4
"""Of a prior's width, by which the differences of a smooth function step."""


@attrs.frozen(eq=False)
class Appendix:
    """The coordinates of the parameters, which follow the `size` components of the model's state.

    Each has a Gaussian prior of mean `centre` and standard deviation `width`, and gains the
    standard deviation `drift` in one unit of time. `bounds` lists those that have any.
    """

    size: int
    centre: Array
    width: Array
    drift: Array
    bounds: Sequence[Bounds]

    def split(self, ensemble: Ensemble) -> tuple[Ensemble, Array]:
        """The model's own states, and the parameters."""
        return ensemble[:, : self.size].copy(), self.parameters(ensemble[:, self.size :])

    def parameters(self, coordinates: Array) -> Array:
        values = coordinates.copy() if self.bounds else coordinates
        for bounds in self.bounds:
            values[:, bounds.columns] = bounds.values(coordinates[:, bounds.columns])
        return values

    def slopes(self, coordinates: Array) -> Array:
        slopes = np.ones(coordinates.shape)
        for bounds in self.bounds:
            slopes[:, bounds.columns] = bounds.slopes(coordinates[:, bounds.columns])
        return slopes

    def steps(self, columns: Sequence[int], share: float) -> Array:
        """Rows that change each of these coordinates by a share of its prior's width."""
        rows = np.zeros((len(columns), self.size + len(self.centre)))
        sizes = np.maximum(share * self.width, 1e-9 * np.abs(self.centre))
        rows[np.arange(len(columns)), self.size + np.array(columns, int)] = sizes[[*columns]]
        return rows

    def step_share(
        self, function: Callable[[Ensemble], Array], state: Array, columns: Sequence[int]
    ) -> float:
        """The share for `steps` that a function's noise allows, at one of the model's states."""
        scale = self.steps(columns, 1.0).sum(axis=0)
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            # A fault will show again in the first cycle, which can say where it happened.
            return forward_step(function, np.append(state, self.centre), scale, LEAST_SHARE)
        return LEAST_SHARE

    def appended(self, ensemble: Ensemble, rng: Generator) -> Ensemble:
        """The members with draws from the prior, whose mean and variance are exactly the prior's.

        If there are enough members, the draws are also uncorrelated with all else.
        """
        members, size = ensemble.shape
        # A stream of their own: the members often come from the same seed as the filter's draws.
        rng = np.random.default_rng(rng.standard_normal(2).view(np.uint64))
        draws = rng.standard_normal((members, len(self.centre)))
        if members > size + len(self.centre):
            columns = np.column_stack([np.ones(members), ensemble - ensemble[0], draws])
            orthogonal, triangle = np.linalg.qr(columns)
            draws = (orthogonal * np.sign(np.diag(triangle)))[:, 1 + size :]
        draws = (draws - draws.mean(axis=0)) / draws.std(axis=0, ddof=1)
        return np.hstack([ensemble, self.centre + self.width * draws])


@attrs.frozen(eq=False)
class AugmentedCovariance(Covariance):
    """A covariance of the model's state, and the parameters' priors beside it."""

    own: Covariance
    appendix: Appendix
    factor: LinearOperator = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        joined = joined_factor(self.own.factor, self.appendix.size, self.appendix.width)
        object.__setattr__(self, "factor", aslinearoperator(joined))


@attrs.frozen(eq=False)
class AugmentedPrior(Prior):
    """A prior of the model's state, and the parameters' priors beside it."""

    own: Prior
    appendix: Appendix

    @cached_property
    def covariance(self) -> Covariance | None:
        own = self.own.covariance
        return None if own is None else AugmentedCovariance(own, self.appendix)

    @property
    def mean(self) -> Array | None:
        own = stated_mean(self.own, self.appendix.size)
        return None if own is None else np.append(own, self.appendix.centre)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        states, appendix = self.own.sample(members, rng), self.appendix
        draws = rng.normal(appendix.centre, appendix.width, (members, len(appendix.centre)))
        return np.hstack([states, draws])
