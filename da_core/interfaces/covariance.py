"""The interfaces of a prior and of a covariance."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from numpy.random import Generator

from da_core.arrays import Ensemble, brief
from da_core.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Covariance(ABC):  # noqa: B024 - `factor` may be a plain attribute, so it is not abstract.
    """A covariance L Lᵀ. Its attribute `factor` is L, a (state, rank) SciPy `LinearOperator`."""

    if TYPE_CHECKING:

        @property
        def factor(self) -> LinearOperator: ...

    @staticmethod
    def of(source: "Covariance | Prior") -> "Covariance":
        """`source` itself, or its covariance if it is a prior."""
        covariance = source.covariance if isinstance(source, Prior) else source
        if not isinstance(covariance, Covariance):
            raise InputError(
                f"{brief(source)} is neither a Covariance nor a prior that has one. Give a "
                "DenseCovariance, a DiagonalCovariance or a Gaussian prior."
            )
        return covariance


class Prior(ABC):
    """The distribution of the state at the start. Only `sample` is required.

    With the attribute `covariance`, and `mean` (a number, or one for each component), a scheme that
    carries a covariance starts from those, and not from its few members.
    """

    if TYPE_CHECKING:  # See StateSpaceModel for why this is declared twice.

        @property
        def covariance(self) -> Covariance | None: ...

    else:
        covariance = None

    @abstractmethod
    def sample(self, members: int, rng: Generator) -> Ensemble:
        """Independent draws: (members, state)."""
