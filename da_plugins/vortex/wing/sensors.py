"""What a wing's taps read, and the loads that it carries."""

import functools
from abc import abstractmethod

import attrs
import numpy as np

from da_core import Array, Ensemble, InputError, ObservationOperator, Outputs, fields
from da_plugins.vortex.wing import glauert, layout
from da_plugins.vortex.wing.aerofoil import Wing
from da_plugins.vortex.wing.taps import Taps

_QUADRATURE = 200  # Points that are evenly spaced in θ, and so resolve the nose.


@attrs.frozen(eq=False)
class _OfLoading(ObservationOperator):
    """Readings that are linear in the wing's loading."""

    wing: Wing = attrs.field(validator=fields.instance(Wing))

    @property
    @abstractmethod
    def _matrix(self) -> Array: ...

    @property
    def state_size(self) -> int:
        return self.wing._body.state_size

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self.wing._body.loading(ensemble, time) @ self._matrix.T

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        body = self.wing._body
        states = body.checked(ensemble)
        return np.array([body.loading_jacobian(self._matrix, x, time) for x in states])


@attrs.frozen(eq=False)
class PressureJump(_OfLoading):
    """The jump in the pressure coefficient, lower side less upper, as the wing's taps read it.

    Args:
        wing: The wing, with its `taps`.
    """

    def __attrs_post_init__(self) -> None:
        taps_of(self.wing)

    @property
    def sensor_names(self) -> tuple[str, ...]:
        return tuple(station.name for station in taps_of(self.wing).stations)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        """In chords, from each vortex's mean position. What has no position is near every tap."""
        body = self.wing._body
        wing, x = self.wing, taps_of(self.wing).positions
        vortices = body.checked(ensemble)[:, layout.VORTICES : body.flow_size].mean(axis=0)
        places = np.repeat(vortices[0::3] + 1j * vortices[1::3], 3)
        taps = (x - wing.pivot) * np.exp(-1j * body.angle(time))
        distances = np.zeros((body.state_size, len(x)))
        distances[layout.VORTICES : body.flow_size] = np.abs(places[:, None] - taps)
        if body.offset_count:
            distances[-len(x) :] = self.sensor_distances(ensemble, time)
        return distances

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        x = taps_of(self.wing).positions
        return np.abs(x[:, None] - x)

    def metadata(self) -> Outputs:
        return {"tap_position": (("sensor",), taps_of(self.wing).positions)}

    @functools.cached_property
    def _matrix(self) -> Array:
        body = self.wing._body
        matrix = body.jump_matrix(taps_of(self.wing).positions)
        if count := body.offset_count:
            matrix[:, -count:] = offset_matrix(taps_of(self.wing))
        return matrix


@attrs.frozen(eq=False)
class Loads(_OfLoading):
    """The normal force, the pitching moment, and the jump at `x`. No tap's offset is in them."""

    x: Array

    @functools.cached_property
    def _matrix(self) -> Array:
        body = self.wing._body
        angles = glauert.node_angles(_QUADRATURE)
        x, widths = glauert.along_chord(angles), np.sin(angles) * np.pi / (2 * _QUADRATURE)
        integrals = np.array([widths, widths * (self.wing.pivot - x)]) @ body.jump_matrix(x)
        return np.vstack([integrals, body.jump_matrix(self.x)])


def offset_matrix(taps: Taps) -> Array:
    """The matrix from the state's offsets to the sensors', which add nothing to the force."""
    return np.asarray(np.eye(len(taps.widths)) - taps.widths / taps.widths.sum())


def taps_of(wing: Wing) -> Taps:
    if wing.taps is None:
        raise InputError("this wing has no taps. Give it taps=Taps([…]), with their positions.")
    return wing.taps
