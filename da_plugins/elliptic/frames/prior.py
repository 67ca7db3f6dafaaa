"""The prior of a change in a body, whose skin may change less than its inside, or more."""

from functools import cached_property

import attrs
import numpy as np
import skfem
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial import KDTree

from da_core import Covariance, Ensemble, Prior
from da_core.algebra import Factor, FactorSum
from da_plugins.elliptic.meshes.nodes import check_mesh
from da_plugins.inverse import Field, FieldPrior, Term

# These were chosen on one pig and on simulated objects.
_FINE, _BROAD = 0.2, 0.6  # lengths, in radii of the body
_SKIN = 0.05, 0.3  # Between these shares of the greatest depth, the skin gives way to the inside.
_FIRST_STD = 0.1


@attrs.frozen(eq=False)
class BodyPrior(Prior):
    """A broad field, a fine one inside and a fine one under the skin. Their sizes are learnt.

    Args:
        mesh: The body.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)

    @cached_property
    def covariance(self) -> Covariance:
        terms = self._terms
        return FactorSum([term.part for term in terms], [term.variance for term in terms])

    def sample(self, members: int, rng: Generator) -> Ensemble:
        return Factor.of(self.covariance).draws(members, rng)

    def description(self) -> Field:
        return Field(np.zeros(self.mesh.p.shape[1]), self._terms, together=25.0, relative=True)

    @cached_property
    def _terms(self) -> list[Term]:
        points = self.mesh.p.T
        depths = KDTree(points[self.mesh.boundary_nodes()]).query(points)[0]
        size = np.ptp(points[:, :2], axis=0).mean() / 2
        share = np.interp(depths / (depths.max() or 1.0), _SKIN, [0, 1])
        share = share**2 * (3 - 2 * share)
        fine, broad = (FieldPrior(points, 0.0, 1.0, size * each) for each in (_FINE, _BROAD))
        parts = {"broad": Factor.of(broad)}
        for name, weights in ("inside", share), ("skin", 1 - share):
            scale = aslinearoperator(sparse.diags_array(np.sqrt(weights)))
            parts[name] = Factor.of(scale @ fine.covariance.factor)
        return [Term(part, _FIRST_STD**2, 2.0, name) for name, part in parts.items()]
