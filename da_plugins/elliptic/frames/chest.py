"""A simulated chest, for a run with no file."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import skfem
from numpy.random import Generator

from da_core import Array, Ensemble, ObservationOperator, StateSpaceModel, fields
from da_plugins.elliptic.frames.channels import Channels
from da_plugins.elliptic.frames.tomograph import Tomograph
from da_plugins.elliptic.meshes.nodes import check_triangles


@attrs.frozen(eq=False)
class BreathingChest(StateSpaceModel):
    """Two lungs that lose conductivity as they fill, and a beating heart above them.

    Args:
        mesh: The chest's section.
        breath: The time of one breath.
        beat: The time of one heartbeat.
        left: How far the logarithm of the conductivity swings in the lung on the picture's left.
        right: The same for the other lung.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_triangles)
    breath: float = attrs.field(default=4.0, validator=fields.number(above=0))
    beat: float = attrs.field(default=0.9, validator=fields.number(above=0))
    left: float = attrs.field(default=0.15, validator=fields.number(at_least=0, at_most=2))
    right: float = attrs.field(default=0.25, validator=fields.number(at_least=0, at_most=2))

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        lungs = self.left * self._organ(-0.45, -0.1, 0.3, 0.5)
        lungs += self.right * self._organ(0.45, -0.1, 0.3, 0.5)
        heart = 0.04 * math.sin(2 * math.pi * stop / self.beat) * self._organ(0, 0.45, 0.22, 0.2)
        return np.tile(heart - self.filling(stop) * lungs, (len(ensemble), 1))

    def filling(self, time: float) -> float:
        """From −1 when the breath is out to 1 when it is in."""
        return math.sin(2 * math.pi * time / self.breath)

    def _organ(self, x: float, y: float, width: float, height: float) -> Array:
        low, high = self.mesh.p.min(axis=1), self.mesh.p.max(axis=1)
        points = (2 * self.mesh.p.T - low - high) / (high - low)
        return np.asarray(
            np.exp(-(np.square((points - [x, y]) / [width, height]).sum(axis=1) ** 2))
        )


@attrs.frozen(eq=False)
class ChestBelt(ObservationOperator):
    """A tomograph on that chest, whose electrodes are misplaced and move with the breath.

    Args:
        chest: The chest.
        channels: The electrodes of each channel.
        misplacement: The size of a twist of the electrodes round the body, in radians.
        swelling: The share by which the chest deepens as the breath comes in.
    """

    chest: BreathingChest = attrs.field(validator=fields.instance(BreathingChest))
    channels: Channels = attrs.field(validator=fields.instance(Channels))
    misplacement: float = attrs.field(
        default=0.02, validator=fields.number(at_least=0, at_most=0.1)
    )
    swelling: float = attrs.field(default=0.004, validator=fields.number(at_least=0, at_most=0.1))

    @property
    def sensor_names(self) -> Sequence[str]:
        return self.channels.names

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        moved = self.swelling * self.chest.filling(time) * self._deepening
        return np.asarray(self._tomograph.observe(ensemble, time) + moved)

    @cached_property
    def _tomograph(self) -> Tomograph:
        mesh = self.chest.mesh
        centre = mesh.p.mean(axis=1, keepdims=True)
        points = np.array([1, 1j]) @ (mesh.p - centre)
        unit = points / np.abs(points).max()
        points = points * np.exp(1j * self.misplacement * (unit**3 + 1j * unit**7).real)
        twisted = skfem.MeshTri(np.array([points.real, points.imag]) + centre, mesh.t)
        return Tomograph(twisted.with_boundaries(mesh.boundaries), self.channels)

    @cached_property
    def _deepening(self) -> Array:
        return self._tomograph.movement(self._tomograph.mesh.p.T[None] * [0, 1])[:, 0]
