"""The complete electrode model (Somersalo, Cheney and Isaacson 1992)."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from skfem.models import laplace

from da_core import Array, InputError, Outputs, fields
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.fem.system import Indices, Sparse, System, element_blocks
from da_plugins.elliptic.fem.transfer import Transfer
from da_plugins.elliptic.meshes.nodes import cell_means, check_mesh, geometry
from da_plugins.elliptic.tank.calibration import Calibration, calibrate
from da_plugins.elliptic.tank.protocol import Protocol


@attrs.frozen(eq=False)
class Impedance(MeshOperator):
    """Voltages between electrodes on a body's surface, for the state log(σ / conductivity).

    Args:
        mesh: Triangles or tetrahedra. The electrodes are its boundaries `electrode1`,
            `electrode2`, …
        protocol: The injections and channels. If it has a reference, the conductivity and the
            instrument's gains are fitted to that.
        conductivity: σ where the state is 0. On a plane mesh, it is σ times the water's depth.
        contact_impedance: One for all electrodes, or one for each.
        difference: Give the change from the readings for a state of 0, not the readings.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)
    protocol: Protocol = attrs.field(validator=fields.instance(Protocol))
    conductivity: float = attrs.field(default=1.0, validator=fields.number(above=0))
    contact_impedance: float | Array = 1e-6
    difference: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if type(self.mesh) not in (skfem.MeshTri1, skfem.MeshTet1):
            raise InputError("Impedance needs a mesh of triangles or of tetrahedra.")
        count, wanted = len(self._electrodes), len(self.protocol.injections)
        if count != wanted:
            raise InputError(
                f"the injections are for {wanted} electrodes, but the mesh has {count}. Set "
                "mesh.electrodes, or name the boundaries of a mesh file electrode1, electrode2, …"
            )
        impedance = fields.array(self.contact_impedance, "contact_impedance")
        if impedance.shape not in ((), (count,)) or impedance.min() <= 0:
            raise InputError(
                f"contact_impedance must be above 0: one number, or one for each of the {count} "
                "electrodes."
            )
        self._response()

    @cached_property
    def sensor_names(self) -> Sequence[str]:
        injections, channels = self.protocol.injections.shape[1], self.protocol.channels.shape[1]
        return [f"i{i + 1:02}c{c + 1:02}" for i in range(injections) for c in range(channels)]

    def metadata(self) -> Outputs:
        outputs = {
            **geometry(self.mesh),
            "electrode_points": (("electrode", "mesh_axis"), self.electrode_points),
        }
        if self.protocol.reference is not None:
            outputs["water_conductivity"] = self.conductivity / self._calibration.scale
            outputs["electrode_gain"] = ("electrode", 1 + self._calibration.electrode_gains)
            outputs["calibration_misfit"] = self._calibration.misfit
        return outputs

    def shape_derivatives(self, displacements: Array) -> Array:
        """The readings' slopes at a state of 0, as the nodes move: (readings, fields).

        The `displacements` are (fields, nodes, axes). The contacts keep their resistances.
        """
        system, base, _, loads = self._parts
        cells, axes = self.mesh.t.T, self.mesh.dim()
        corners = np.concatenate([self.mesh.p.T[cells], np.ones((*cells.shape, 1))], axis=2)
        gradient = np.linalg.inv(corners)[:, :axes]
        sizes = np.abs(np.linalg.det(corners)) / math.factorial(axes)
        slopes = gradient @ system.factorize(base).solve(loads.toarray().T)[cells]
        flux = (self.conductivity * sizes[:, None, None] * slopes).reshape(len(cells) * axes, -1)
        transfers = []
        for strain in gradient @ displacements[:, cells]:
            swelling = np.einsum("cii->c", strain)[:, None, None] * np.eye(axes)
            change = (strain + strain.swapaxes(1, 2) - swelling) @ slopes
            transfers.append((flux.T @ change.reshape(flux.shape)).ravel())
        return np.asarray(self._calibration.combination(self.protocol) @ np.transpose(transfers))

    def _response(self) -> Response:
        return self._readings

    def _positions(self) -> Array:
        weights = np.abs(self.protocol.channels.T)
        middles = (
            weights @ self.electrode_points / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        )
        return np.tile(middles, (self.protocol.injections.shape[1], 1))

    @cached_property
    def _electrodes(self) -> list[Indices]:
        return electrode_facets(self.mesh)

    @cached_property
    def electrode_points(self) -> Array:
        """The electrodes' centres."""
        return np.array([self.mesh.p.T[facets].mean(axis=(0, 1)) for facets in self._electrodes])

    @cached_property
    def _parts(self) -> tuple[System, Array, Sparse, Sparse]:
        """The unknowns are u at the nodes, whose last is ground, then the electrodes' voltages."""
        mesh, count, nodes = self.mesh, len(self._electrodes), self.state_size
        dofs, blocks = element_blocks(laplace, skfem.Basis(mesh, mesh.elem()))
        facets = np.concatenate(self._electrodes)
        owner = np.repeat(np.arange(count), [len(part) for part in self._electrodes])
        system = System(
            np.concatenate([dofs, np.column_stack([facets, nodes + owner])]),
            np.concatenate([blocks, _contact_blocks(mesh, facets)]),
            fixed=np.array([nodes - 1]),
        )
        system.check_determined()
        contacts = 1 / np.broadcast_to(self.contact_impedance, count)[owner]
        base = np.concatenate([np.full(len(dofs), self.conductivity), contacts])
        expand = sparse.vstack([cell_means(mesh), sparse.csr_array((len(facets), nodes))])
        return system, base, expand, sparse.eye_array(count, nodes + count, k=nodes)

    @cached_property
    def _calibration(self) -> Calibration:
        if self.protocol.reference is None:
            return Calibration.ideal(self.protocol)
        system, base, _, loads = self._parts
        return calibrate(self.protocol, loads @ system.factorize(base).solve(loads.toarray().T))

    @cached_property
    def _readings(self) -> Response:
        transfer = Transfer(*self._parts, None, self._calibration.combination(self.protocol))
        return _Change(transfer) if self.difference else transfer


class _Change:
    """The readings, less those for a state of 0."""

    def __init__(self, transfer: Transfer) -> None:
        self.transfer, self.shape = transfer, transfer.shape
        self.empty = transfer.readings(np.zeros(self.shape[1]))

    def readings(self, state: Array) -> Array:
        return self.transfer.readings(state) - self.empty

    def linearize(self, state: Array) -> LinearOperator:
        return self.transfer.linearize(state)


def electrode_facets(mesh: skfem.Mesh) -> list[Indices]:
    """Each electrode's facets, as rows of nodes."""
    numbered = [
        (int(match[1]), mesh.facets[:, np.asarray(facets)].T)
        for name, facets in (mesh.boundaries or {}).items()
        if (match := re.fullmatch(r"electrode[ _-]?(\d+)", name.lower())) and len(facets)
    ]
    return [facets for _, facets in sorted(numbered, key=lambda entry: entry[0])]


def _contact_blocks(mesh: Any, facets: Indices) -> Array:
    """∫ (u − U)(v − V) over each facet, for u at its corners and then the electrode's U."""
    corners = facets.shape[1]
    sides = mesh.p.T[facets[:, 1:]] - mesh.p.T[facets[:, :1]]
    areas = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))) / math.factorial(corners - 1)
    mass = (1 + np.eye(corners)) / (corners * (corners + 1))
    jump = np.column_stack([np.eye(corners), -np.ones(corners)])
    return np.asarray(areas[:, None, None] * (jump.T @ mass @ jump))
