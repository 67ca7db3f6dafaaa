"""How much the flows of two states differ."""

import math

import attrs
import numpy as np

from da_core import Array, Ensemble
from da_plugins.vortex.flow import Flow

_POINTS = 1000


def velocity_discrepancy(flow: Flow, states: Ensemble, reference: Array) -> Array:
    """The RMS difference in velocity around the reference's elements, over what they induce."""
    points, spacing = _grid(flow, reference.reshape(-1, 3)[:, :2])
    # A core that is finer than the grid would count by how near a point happens to lie.
    still = attrs.evolve(flow, freestream=(0, 0), blob_radius=max(flow.blob_radius, spacing / 2))
    induced = still.velocity(reference[None], points)
    differences = np.square(still.velocity(states, points) - induced).sum(axis=(1, 2))
    return np.asarray(np.sqrt(differences / (np.square(induced).sum() + 1e-100)))


def _grid(flow: Flow, places: Array) -> tuple[Array, float]:
    """Points in the fluid around these places, and their spacing."""
    heights = {"none": 0.0, "wall": places[:, 1], "cylinder": np.hypot(*places.T) - 1}
    size = max(math.sqrt(places.var(axis=0).sum()), float(np.mean(heights[flow.boundary])))
    margin = max(size / 2, 5 * flow.blob_radius) or 1.0
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    if flow.boundary == "wall":
        low[1] = 0.0
    spacing = math.sqrt(np.prod(high - low) / _POINTS)
    axes = [np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return points[np.hypot(*points.T) > 1] if flow.boundary == "cylinder" else points, spacing
