"""A prior of objects in water, for simulated targets."""

import attrs
import numpy as np
import skfem
from numpy.random import Generator

from da_core import Ensemble, Prior, fields
from da_plugins.elliptic.meshes.nodes import check_triangles
from da_plugins.elliptic.tank.shapes import inside, random_outlines


@attrs.frozen(eq=False)
class Inclusions(Prior):
    """Ellipses, polygons, stars and Ls at random in a round tank, each resistive or conductive.

    Args:
        mesh: A disc.
        count: The number of objects. A crowded tank may get fewer.
        contrast: The state is plus or minus this in an object, and 0 in the water.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_triangles)
    count: int = attrs.field(
        default=2, validator=[fields.count(at_least=1), fields.number(at_most=20)]
    )
    contrast: float = attrs.field(default=4.6, validator=fields.number(above=0))

    def sample(self, members: int, rng: Generator) -> Ensemble:
        x, y = self.mesh.p
        points = x + 1j * y - (x.min() + x.max() + 1j * (y.min() + y.max())) / 2
        points /= np.abs(points).max()
        ensemble = np.zeros((members, len(points)))
        for state in ensemble:
            for outline in random_outlines(self.count, rng):
                state[inside(outline, points)] = rng.choice([-1, 1]) * self.contrast
        return ensemble
