"""An observation operator for any elliptic problem that scikit-fem can assemble."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.models import laplace, mass

from da_core import Array, InputError, fields
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.fem.source import SourceTransfer
from da_plugins.elliptic.fem.system import Indices, Sparse, System, element_blocks
from da_plugins.elliptic.fem.transfer import Transfer
from da_plugins.elliptic.meshes.nodes import cell_means, check_mesh


@attrs.frozen(init=False, eq=False)
class WeakFormOperator(MeshOperator):
    """Readings of the u that solves k a(u, v) + c(u, v) = f(v), for each of several loads f.

    The readings run over the probes for the first load, then for the second, and so on.

    Args:
        basis: A scikit-fem basis for u, over the whole of its mesh.
        loads: Assembled right-hand sides: (loads, basis.N), or one vector.
        probes: Rows that read u, dense or sparse: (probes, basis.N), as from `basis.probes`.
        form: The bilinear form a, for k = 1. By default it is ∇u·∇v.
        constant: The assembled matrix of c, the terms without k, such as a Robin condition.
        fixed: The degrees of freedom with a Dirichlet condition, as from `basis.get_dofs`.
        fixed_values: u there: one number, or one for each.
        unknown: What the state holds at the mesh's nodes. With "conductivity" it is log k, and a
            cell takes the mean of its corners. With "source" it is added to f, and k = 1.
        positions: Where each probe reads, (probes, dimensions), if a scheme is to localize.
        names: A name for each reading.
    """

    mesh: Any
    unknown: str = attrs.field(validator=fields.choice("conductivity", "source"))
    positions: Array | None
    names: tuple[str, ...] | None
    _transfer: Response = attrs.field(repr=False)

    def __init__(
        self,
        basis: skfem.CellBasis,
        loads: ArrayLike | Sparse,
        probes: ArrayLike | Sparse,
        *,
        form: skfem.BilinearForm | None = None,
        constant: Sparse | None = None,
        fixed: Any = (),
        fixed_values: ArrayLike = 0.0,
        unknown: str = "conductivity",
        positions: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(basis, skfem.CellBasis) or basis.nelems != basis.mesh.nelements:
            raise InputError("basis must be a skfem.Basis over the whole of its mesh.")
        check_mesh(self, None, basis.mesh)
        dofs, values = _dirichlet(fixed, fixed_values, basis.N)
        system = _system(basis, laplace if form is None else form, constant, dofs)
        sides = _rows(loads, "loads", basis.N).toarray()
        sides[:, dofs] = values
        rows = _rows(probes, "probes", basis.N)
        transfer = _transfer(basis, system, sparse.csr_array(sides), rows, unknown)
        if positions is not None:
            places = fields.array(positions, "positions", rows.shape[0], basis.mesh.dim())
            positions = np.tile(places, (len(sides), 1))
        if names is not None and len(names) != transfer.shape[0]:
            raise InputError(
                f"there are {len(names)} names for {transfer.shape[0]} readings. Give one for each "
                "probe under each load."
            )
        labels = None if names is None else tuple(map(str, names))
        self.__attrs_init__(basis.mesh, unknown, positions, labels, transfer)

    @property
    def sensor_names(self) -> Sequence[str] | None:
        return self.names

    def _response(self) -> Response:
        return self._transfer

    def _positions(self) -> Array | None:
        return self.positions


def _system(basis: Any, form: Any, constant: Any, fixed: Indices) -> System:
    if not isinstance(form, skfem.BilinearForm):
        raise InputError("form must be a bilinear form. Decorate it with @skfem.BilinearForm.")
    if constant is not None:
        constant = _rows(constant, "constant", basis.N)
        if constant.shape[0] != basis.N:
            raise InputError(f"constant must be {basis.N} × {basis.N}, not {constant.shape}.")
    dofs, blocks = element_blocks(form, basis)
    if blocks.dtype.kind != "f" or not np.isfinite(blocks).all():
        raise InputError("the form must be real and finite. Check it, and that no cell is flat.")
    system = System(dofs, blocks.astype(np.float64), fixed, constant)
    system.check_determined()
    return system


def _transfer(basis: Any, system: System, loads: Sparse, probes: Sparse, unknown: str) -> Response:
    mesh = basis.mesh
    if unknown == "source":
        weights = mass.assemble(basis.with_element(mesh.elem()), basis)
        return SourceTransfer(system, weights, loads, probes)
    order = np.arange(probes.shape[0] * loads.shape[0]).reshape(probes.shape[0], -1).T.ravel()
    combine = sparse.eye_array(len(order), format="csr")[order]
    return Transfer(system, np.ones(mesh.nelements), cell_means(mesh), loads, probes, combine)


def _rows(value: Any, name: str, size: int) -> Sparse:
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, dtype=np.float64)
        fields.array(matrix.data, f"{name}.data")
    else:
        matrix = np.atleast_2d(fields.array(value, name))
    if matrix.ndim != 2 or matrix.shape[1] != size or not matrix.shape[0]:
        raise InputError(
            f"{name} must have rows of {size} entries, one for each degree of freedom of the "
            f"basis, not the shape {matrix.shape}."
        )
    return sparse.csr_array(matrix)


def _dirichlet(fixed: Any, values: ArrayLike, size: int) -> tuple[Indices, Array]:
    dofs = np.asarray(fixed.all() if hasattr(fixed, "nodal") else fixed).ravel()
    if len(dofs) and (dofs.dtype.kind not in "iu" or dofs.min() < 0 or dofs.max() >= size):
        raise InputError(
            f"fixed must hold whole numbers from 0 to {size - 1}, as basis.get_dofs()."
        )
    given = fields.array(values, "fixed_values")
    if given.shape not in ((), dofs.shape):
        raise InputError(
            f"fixed_values must be one number, or one for each of the {len(dofs)} fixed degrees of "
            f"freedom, not of shape {given.shape}."
        )
    return dofs.astype(np.intp), given
