"""Sensors of the velocity potential, and the branch of the angle that they read."""

import warnings
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array, EllidaWarning, Ensemble, InputError, fields
from da_plugins.vortex.sensors import PointSensors

Complex: TypeAlias = NDArray[np.complex128]

# A cut leans upstream from the vertical, since set-ups often put a vortex right above a sensor.
_LEAN = 20.0


def _angles(value: Any) -> Array | None:
    return None if value is None else fields.array(value, "Potential: cut")


@attrs.frozen(eq=False)
class Potential(PointSensors):
    """The velocity potential at fixed points.

    A vortex adds Γθ / 2π, where θ is the sensor's direction from it. So a reading jumps by Γ when
    a vortex crosses the sensor's branch cut, a ray that starts at the sensor. Sensors on a wall
    have their cuts inside it, and never jump.

    Args:
        flow: The elements and their surroundings.
        sensors: Positions (count, 2) in the fluid or on its boundary, or a file with the columns
            x and y.
        names: A name for each sensor, to match the columns of a recording. By default, the sensor
            file's `name` column.
        cut: The cuts' direction in degrees anticlockwise from +x: one for all sensors, or one for
            each. Point it where no vortex goes. θ lies within 180° of it. By default it is −110°,
            or 110° for a sensor with y > 0 in a flow with no wall.
    """

    cut: float | Array | None = attrs.field(default=None, converter=_angles)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.cut is not None and np.shape(self.cut) not in ((), (len(self.sensors),)):
            raise InputError(
                f"Potential: cut must be one angle, or one for each of the {len(self.sensors)} "
                f"sensors, not an array of shape {np.shape(self.cut)}."
            )

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        with np.errstate(all="ignore"):
            z, strength = self._elements(ensemble)
            stream = self.flow._stream_potential(
                complex(*self.flow._rows(time)[0, 3:]), self.sensors
            )
            return np.asarray((strength * self._shapes(z)).sum(axis=2) + stream)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        with np.errstate(all="ignore"):
            z, strength = self._elements(ensemble)
            gradient = strength * self._gradients(z)
            slopes = np.stack([gradient.real, gradient.imag, self._shapes(z)], axis=-1)
        return slopes.reshape(len(z), len(self.sensors), self.flow.state_size)

    # Arrays below broadcast to (members, sensors, elements).

    @property
    def _places(self) -> Complex:
        return self.sensors[:, :1] + 1j * self.sensors[:, 1:]

    def _elements(self, ensemble: Ensemble) -> tuple[Complex, Array]:
        states = self.flow.checked(ensemble)[:, None]
        return states[..., 0::3] + 1j * states[..., 1::3], states[..., 2::3]

    def _shapes(self, z: Complex) -> Array:
        """Each element's potential at unit strength, with its images'."""
        s, count, blob = self._places, self.flow.vortices, self.flow.blob_radius**2
        vortex, source = z[..., :count], z[..., count:]
        angle, squares = self._directions(vortex), abs(s - source) ** 2 + blob
        if self.flow.boundary == "wall":
            angle -= np.angle(s - vortex.conj())
            squares *= abs(s - source.conj()) ** 2 + blob
        elif self.flow.boundary == "cylinder":
            angle -= np.angle(1 - 1 / (s * vortex.conj()))
            squares *= abs(1 - 1 / (s * source.conj())) ** 2
        return np.concatenate([angle, np.log(squares) / 2], axis=2) / (2 * np.pi)

    def _gradients(self, z: Complex) -> Complex:
        """The derivatives of `_shapes` by each element's x, plus i times those by its y."""
        s, is_vortex = self._places, np.arange(self.flow.size) < self.flow.vortices
        blob = np.where(is_vortex, 0.0, self.flow.blob_radius**2)
        total = (z - s) / (abs(z - s) ** 2 + blob)
        if self.flow.boundary == "wall":
            total += (z - s.conj()) / (abs(z - s.conj()) ** 2 + blob)
        elif self.flow.boundary == "cylinder":
            total += 1 / (z.conj() * (s * z.conj() - 1))
        return np.asarray(np.where(is_vortex, 1j, 1) * total / (2 * np.pi))

    def _directions(self, vortex: Complex) -> Array:
        """θ, on a branch that does not part members that are close together."""
        cut = np.radians(self._default_cut() if self.cut is None else self.cut).reshape(-1, 1)
        offset = (self._places - vortex) * np.exp(-1j * cut)
        angle = np.angle(offset)  # Its jump from π to −π is now at the cut.
        healthy = np.isfinite(offset).all(axis=(1, 2))
        if healthy.sum() > 1:
            turned = np.ptp(angle[healthy] % (2 * np.pi), axis=0)
            parted = (np.ptp(angle[healthy], axis=0) > np.pi) & (turned < np.pi)
            if parted.any():
                warnings.warn(_PARTED, EllidaWarning, stacklevel=4)
                centre = offset[healthy].mean(axis=0)
                angle = np.where(parted, np.angle(centre) + np.angle(offset / centre), angle)
        return np.asarray(angle + cut)

    def _default_cut(self) -> Array:
        upwards = (self.sensors[:, 1] > 0) & (self.flow.boundary != "wall")
        return np.where(upwards, 90 + _LEAN, -90 - _LEAN)


_PARTED = (
    "Potential: a vortex is crossing a sensor's branch cut. The members are kept on their mean's "
    "side, but the readings may be on the other. Set `cut` to a direction where no vortex goes."
)
