"""Gaussian random fields on a mesh, from the stochastic PDE of Lindgren, Rue and Lindström."""

import math
from functools import cached_property
from typing import Any, cast

import attrs
import numpy as np
import skfem
from attrs.validators import optional
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from skfem.models import laplace, mass, unit_load

from da_core import Array, Covariance, Ensemble, InputError, Prior, fields
from da_plugins.elliptic.fem.factors import Factors
from da_plugins.elliptic.meshes.nodes import check_mesh
from da_plugins.inverse import Field, FieldPrior, Term, checked_lengths

# With ∂u/∂n + κu / 1.42 = 0, the variance at a straight boundary is about that inside.
_ROBIN = 1 / 1.42


def _default_std(field: "RandomField") -> float | None:
    return None if field.length is None else 1.0


@attrs.frozen(eq=False)
class RandomField(Prior):
    """A Matérn field at the nodes of a mesh. It needs no dense matrix.

    It is `FieldPrior` for a mesh. With a `length`, its correlations follow the mesh round holes and
    slits, and `invert` tests it against the field that the readings choose. With none, it is that
    field.

    Args:
        mesh: The domain. Its cells should be several times smaller than `length`.
        length: The correlation length, or one for each axis. In a plane, the correlation over this
            distance is about a half. If it is left out, `invert` learns it.
        std: The standard deviation. By default it is 1, or learnt with the length.
        mean: The mean. With `None` and no length, it is learnt.
        order: The smoothness ν is 2 order − dimensions / 2. So in a plane 1 gives a rough field,
            and 2 one with a smooth slope.
        boundary: With "open" the field seems to go on beyond the mesh. With "fixed" it equals its
            mean on the boundary.
        centred: Shift each ensemble so that its mean is exactly `mean`. A scheme with a background
            starts from that mean, which few members would otherwise miss by much.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)
    length: float | Array | None = attrs.field(default=None, converter=checked_lengths)
    std: float | None = attrs.field(
        default=attrs.Factory(_default_std, takes_self=True),
        validator=optional(fields.number(above=0)),
    )
    mean: float | None = attrs.field(
        default=cast(float | None, 0.0), validator=optional(fields.number())
    )
    order: int = attrs.field(
        default=1, validator=[fields.count(at_least=1), fields.number(at_most=4)]
    )
    boundary: str = attrs.field(default="open", validator=fields.choice("open", "fixed"))
    centred: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if self.length is None:
            if self.order != 1 or self.boundary != "open":
                raise InputError("RandomField: order and boundary need a length. Give one.")
            return
        if self.std is None or self.mean is None:
            raise InputError(
                "RandomField: with a length, std and mean must be numbers. To learn them, leave "
                "the length out too, or use inverse.field-prior."
            )
        if np.size(self.length) not in (1, self.mesh.dim()):
            raise InputError(
                f"RandomField: the mesh has {self.mesh.dim()} axes, but length has "
                f"{np.size(self.length)} entries. Give one, or one for each axis."
            )
        ratios = np.ptp(self.mesh.p, axis=1) / self.length
        if not (ratios.max() > 1e-4 and ratios.max() < 1e6):
            raise InputError(
                f"RandomField: the mesh is {ratios.max():.3g} correlation lengths across. Give "
                "length in the unit of the mesh."
            )

    @property
    def points(self) -> Array:
        return np.asarray(self.mesh.p.T)

    @cached_property
    def covariance(self) -> Covariance:
        return self._on_points.covariance if self.length is None else _Matern(self)

    def description(self) -> Field:
        """The prior as `inverse.fit` takes it."""
        if self.length is None:
            return self._on_points.description()
        # A slit gives two nodes one place, which a field on points cannot tell apart.
        is_whole = len(np.unique(self.points, axis=0)) == len(self.points)
        rival = FieldPrior(self.points, self.mean).description if is_whole else None
        return Field(np.full(len(self.points), self.mean), [Term(self.covariance)], rival=rival)

    @cached_property
    def _on_points(self) -> FieldPrior:
        return FieldPrior(self.points, self.mean, self.std)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        factor = self.covariance.factor
        white = rng.standard_normal((members, factor.shape[1]))
        if self.centred and members > 1:
            white -= white.mean(axis=0)
        return np.ascontiguousarray((self.mean or 0.0) + factor.matmat(white.T).T)


@attrs.frozen(eq=False)
class _Matern(Covariance):
    field: RandomField

    @cached_property
    def factor(self) -> LinearOperator:
        return _Factor(self.field)


class _Factor(LinearOperator):  # type: ignore[misc]
    """L = c (A⁻¹M)ᵒʳᵈᵉʳ M^−½, with A = M − Δ and the lumped mass M, in lengths of 1 / κ."""

    def __init__(self, field: RandomField) -> None:
        assert field.length is not None
        assert field.std is not None
        size, dimensions = field.mesh.p.shape[1], field.mesh.dim()
        super().__init__(np.float64, (size, size))
        nu = 2 * field.order - dimensions / 2
        kappa = math.sqrt(2 * nu) / np.reshape(field.length, (-1, 1))
        mesh = type(field.mesh)(field.mesh.p * kappa, field.mesh.t)
        basis = skfem.Basis(mesh, mesh.elem())
        lumped, free = unit_load.assemble(basis), np.ones(size)
        matrix = laplace.assemble(basis) + sparse.diags_array(lumped)
        if field.boundary == "fixed":
            free[mesh.boundary_nodes()] = 0.0
            keep = sparse.diags_array(free)
            matrix = keep @ matrix @ keep + sparse.diags_array(1 - free)
        else:
            matrix = matrix + _ROBIN * mass.assemble(basis.boundary())
        variance = math.gamma(nu) / math.gamma(2 * field.order) / (4 * math.pi) ** (dimensions / 2)
        self.order, self.factors = field.order, Factors(matrix)
        self.mass = (free * lumped)[:, None]
        self.scale = (field.std / np.sqrt(variance * lumped))[:, None]

    def _matmat(self, white: Array) -> Any:
        values = self.scale * white
        for _ in range(self.order):
            values = self.factors.solve(self.mass * values)
        return values

    def _rmatmat(self, values: Array) -> Any:
        for _ in range(self.order):
            values = self.mass * self.factors.solve(values)
        return self.scale * values
