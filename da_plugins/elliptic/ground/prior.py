"""The prior of the ground."""

import math
from functools import cached_property

import attrs
from numpy.random import Generator

from da_core import Covariance, Ensemble, Prior, fields
from da_plugins.elliptic.ground.field_sum import FieldSum
from da_plugins.elliptic.ground.operator import Ground


@attrs.frozen(eq=False)
class GroundPrior(Prior):
    """ln(resistivity) as a sum of random fields: blobs, lenses and layers of several sizes.

    `elliptic.inversion` starts from these values, and then learns each field's size from the data.

    Args:
        operator: The ground, whose grid the fields are on.
        resistivity: The median, in Ω·m.
        std: The standard deviation of the logarithm about the ground's own mean.
    """

    operator: Ground = attrs.field(validator=fields.instance(Ground))
    resistivity: float = attrs.field(default=100.0, validator=fields.number(above=0))
    std: float = attrs.field(default=1.0, validator=fields.number(above=0, at_most=10))

    @property
    def covariance(self) -> Covariance:
        return self._sum

    def sample(self, members: int, rng: Generator) -> Ensemble:
        return math.log(self.resistivity) + self._sum.draws(self._sum.variances, members, rng)

    @cached_property
    def _sum(self) -> FieldSum:
        return FieldSum(self.operator._cells, self.std)
