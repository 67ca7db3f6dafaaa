"""The prior of the ground."""

import math
from functools import cached_property

import attrs
from numpy.random import Generator

from da_core import Ensemble, Prior, fields
from da_core.algebra import FactorSum
from da_plugins.elliptic.ground.field_sum import Fields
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
    def covariance(self) -> FactorSum:
        return self.fields.sum(self.fields.variances)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        return math.log(self.resistivity) + self.covariance.draws(members, rng)

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.operator._cells, self.std)
