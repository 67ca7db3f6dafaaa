"""What a tomograph's channels read against a reference, and the errors that they share."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

from da_core import Array, Outputs, fields
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.fem.system import Sparse
from da_plugins.elliptic.frames.channels import Channels
from da_plugins.elliptic.meshes.nodes import check_mesh, geometry
from da_plugins.elliptic.tank.impedance import Impedance, electrode_facets
from da_plugins.elliptic.tank.protocol import Protocol
from da_plugins.inverse import Term

# Lengths are in radii of the body. The last two were chosen on one pig.
_CONTACT = 0.02  # The contact impedance, times the conductivity.
_FARTHEST_MOVE = 0.03  # as a standard deviation
_ALIKE_DISTANCE, _ALIKE_PLACE = 0.5, 0.55
_WEAKEST = 0.02  # of the median reading. A model cannot tell what is left of a weaker one.


@attrs.frozen(eq=False)
class Tomograph(MeshOperator):
    """ln abs(reading / reference) of each channel, for the state ln(σ / the reference's σ).

    The reference is taken as uniform. A channel's gain, and most of the model's error, cancel.

    Args:
        mesh: Triangles or tetrahedra, with the boundaries `electrode1`, `electrode2`, …
        channels: The electrodes of each channel.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)
    channels: Channels = attrs.field(validator=fields.instance(Channels))

    def __attrs_post_init__(self) -> None:
        self.channels.check_within(len(electrode_facets(self.mesh)))

    @property
    def sensor_names(self) -> Sequence[str]:
        return self.channels.names

    @property
    def sensor_limits(self) -> Array | None:
        """The lowest and the highest that each channel can read."""
        return self.channels.limits

    @cached_property
    def radius(self) -> float:
        """Half of the body's width, on average over the first two axes."""
        return float(np.ptp(self.mesh.p[:2], axis=1).mean() / 2)

    @cached_property
    def uniform(self) -> Array:
        """Each channel's voltage in a uniform body, for a unit of current."""
        sizes = np.abs(self._empty)
        return np.asarray(np.copysign(np.maximum(sizes, _WEAKEST * np.median(sizes)), self._empty))

    def metadata(self) -> Outputs:
        points = ("electrode", "mesh_axis"), self._impedance.electrode_points
        return {**geometry(self.mesh), "electrode_points": points}

    def movement(self, displacements: Array) -> Array:
        """The readings' slopes, (channels, fields), for fields of moves (fields, nodes, axes)."""
        slopes = self._selection @ self._impedance.shape_derivatives(displacements)
        return np.asarray(slopes / self.uniform[:, None])

    def shared_errors(self, state: Array, time: float) -> Sequence[Term]:
        """The electrodes move, and the body is not the model: it has a third dimension, say."""
        a, b, m, n = self._places
        alike = _bell(a, a) * _bell(b, b) + _bell(a, b) * _bell(b, a)
        read = _bell(m, m) * _bell(n, n) + _bell(m, n) * _bell(n, m)
        crossed = _bell(a, m) * _bell(b, n) + _bell(a, n) * _bell(b, m)
        nearby = alike * read + crossed * crossed.T  # A channel is also like its reciprocal.
        nearby /= np.sqrt(np.outer(nearby.diagonal(), nearby.diagonal()))
        most = _FARTHEST_MOVE**2
        return [
            Term(self.movement(self._single_moves()), 1e-3 * most, 3.0, "electrodes", most),
            Term(self.movement(self._whole_moves()), 1e-2 * most, 3.0, "outline", most),
            Term(self.by_distance, 1e-5, 3.0, "distance"),
            Term(_patterns(nearby), 1e-5, 3.0, "nearby"),
        ]

    def noise_terms(self) -> Sequence[Term]:
        """Noise in proportion to a reading, noise of one size in volts, and that of contacts."""
        driven, sizes = self.channels.is_driven, np.abs(self.uniform)
        terms = [
            Term(np.ones(len(sizes)), 1e-6, 3.0, "relative"),
            Term((np.median(sizes) / sizes) ** 2, 1e-6, 3.0, "absolute"),
        ]
        return [*terms, Term(1.0 * driven, 1e-3, 3.0, "contacts")] if driven.any() else terms

    @cached_property
    def by_distance(self) -> Array:
        """Patterns of an error that depends only on how far a channel is read from its drive."""
        a, b, m, n = self._places
        distances = np.linalg.norm(a + b - m - n, axis=1, keepdims=True) / 2
        return _patterns(_bell(distances, distances, _ALIKE_DISTANCE))

    def _response(self) -> Response:
        return _LogRatio(self)

    def _positions(self) -> Array:
        return np.asarray(self._places[2:].mean(axis=0) * self.radius)

    def _voltages(self, state: Array) -> Array:
        return np.asarray(self._selection @ self._impedance.observe(state[None], 0.0)[0])

    @cached_property
    def _empty(self) -> Array:
        return self._voltages(np.zeros(self.state_size))

    @cached_property
    def _impedance(self) -> Impedance:
        """It reads every electrode's voltage under each drive."""
        one = np.eye(len(electrode_facets(self.mesh)))
        source, sink = np.unique(self.channels.indices[:, :2], axis=0).T
        protocol = Protocol(one[:, source] - one[:, sink], one)
        return Impedance(self.mesh, protocol, 1.0, _CONTACT * self.radius)

    @cached_property
    def _selection(self) -> Sparse:
        indices, count = self.channels.indices, len(self._impedance.electrode_points)
        drive = np.unique(indices[:, :2], axis=0, return_inverse=True)[1].ravel()
        one = sparse.eye_array(self._impedance.protocol.size, format="csr")
        return one[drive * count + indices[:, 2]] - one[drive * count + indices[:, 3]]

    @cached_property
    def _places(self) -> Array:
        """Those of a, b, m and n, in radii: (4, channels, axes)."""
        return np.asarray(self._impedance.electrode_points[self.channels.indices.T] / self.radius)

    def _single_moves(self) -> Array:
        """Each electrode moves by a radius along each axis, and takes its surroundings along."""
        centres, axes = self._impedance.electrode_points, self.mesh.dim()
        gaps = np.sort(cdist(centres, centres), axis=1)[:, 1:2]
        near = np.clip((0.85 - cdist(centres, self.mesh.p.T) / gaps) / 0.7, 0, 1)
        moves = np.einsum("en,ij->einj", near**2 * (3 - 2 * near), self.radius * np.eye(axes))
        return np.asarray(moves.reshape(-1, self.state_size, axes))

    def _whole_moves(self) -> Array:
        """The section's lowest waves. In a plane, no reading shows a move that keeps all angles."""
        x, y = (self.mesh.p[:2] - self.mesh.p[:2].mean(axis=1, keepdims=True)) / self.radius
        waves = np.array([turn * (x - 1j * y) ** k / k**2 for k in (1, 2, 3) for turn in (1, 1j)])
        moves = np.zeros((*waves.shape, self.mesh.dim()))
        moves[..., 0], moves[..., 1] = waves.real, waves.imag
        return self.radius * moves


class _LogRatio:
    def __init__(self, tomograph: Tomograph) -> None:
        self.tomograph, self.shape = tomograph, (len(tomograph.uniform), tomograph.state_size)

    def readings(self, state: Array) -> Array:
        return np.asarray(np.log(np.abs(self._ratios(state))) + self.tomograph.channels.offsets)

    def linearize(self, state: Array) -> LinearOperator:
        tomograph = self.tomograph
        scale = sparse.diags_array(1 / (self._ratios(state) * tomograph.uniform))
        whole = tomograph._impedance.linearize(state, 0.0)
        return whole.combined(scale @ tomograph._selection)

    def _ratios(self, state: Array) -> Array:
        tomograph = self.tomograph
        return np.asarray(1 + (tomograph._voltages(state) - tomograph._empty) / tomograph.uniform)


def _bell(first: Array, second: Array, length: float = _ALIKE_PLACE) -> Array:
    return np.asarray(np.exp(-cdist(first, second, "sqeuclidean") / (2 * length**2)))


def _patterns(covariance: Array) -> Array:
    """Its root, less what all channels share, which is a change of the whole body."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-6 * values[-1]
    return np.asarray((vectors - vectors.mean(axis=0))[:, kept] * np.sqrt(values[kept]))
