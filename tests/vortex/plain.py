"""What the kernels mean: one state at a time, in plain NumPy, with every image written out."""

import numpy as np

from da_plugins.vortex import Flow

BOUNDARIES = ["none", "wall", "cylinder"]


def scene(boundary, blob_radius=0.1, vortices=3, sources=2, members=11, seed=0):
    """A flow with a freestream, an ensemble, and sensors both on the boundary and in the fluid."""
    rng = np.random.default_rng(seed)
    freestream = (0.7, 0.0 if boundary == "wall" else -0.4)
    flow = Flow(vortices, sources, boundary, blob_radius, freestream)
    count = vortices + sources
    state = np.column_stack(
        [np.linspace(-2, 2, count), rng.uniform(1.4, 2.4, count), rng.uniform(-1, 1, count)]
    )
    ensemble = state.ravel() + 0.03 * rng.standard_normal((members, 3 * count))
    sensors = np.array([[-1, 0], [1, 0], [0.6, 0.8], [-2.5, 0.5], [0.3, 3.1], [3, 0], [3.2, 2]])
    return flow, ensemble, sensors


def as_complex(points):
    return np.asarray(points)[..., 0] + 1j * np.asarray(points)[..., 1]


def elements(flow, state):
    rows = np.reshape(state, (-1, 3))
    return as_complex(rows), rows[:, 2] * np.where(np.arange(len(rows)) < flow.vortices, 1j, 1)


def induced(points, z, strength, radius):
    """(points, elements). An element induces nothing at its own position."""
    offset = points[:, None] - z
    squared = np.where(offset == 0, 1, abs(offset) ** 2 + radius**2)
    return strength * offset / (2 * np.pi * squared)


def velocity(flow, state, points):
    z, strength = elements(flow, state)
    stream = complex(*flow.freestream)
    terms = induced(points, z, strength, flow.blob_radius)
    if flow.boundary == "wall":
        terms += induced(points, z.conj(), strength.conj(), flow.blob_radius)
    if flow.boundary == "cylinder":
        terms += induced(points, 1 / z.conj(), strength.conj(), 0)
        terms -= induced(points, 0 * z, strength.conj(), 0)
        stream = stream - np.conj(stream / points**2)
    return stream + terms.sum(axis=1)


def rates(flow, state):
    w = velocity(flow, state, elements(flow, state)[0])
    return np.column_stack([w.real, w.imag, np.zeros(len(w))]).ravel()


def pressure(flow, state, points):
    z, strength = elements(flow, state)
    w = velocity(flow, state, z)
    radius = flow.blob_radius if flow.boundary == "cylinder" else 0
    unsteady = induced(points, z, strength, radius).conj() @ w
    if flow.boundary == "wall":
        unsteady += induced(points, z.conj(), strength.conj(), 0).conj() @ w.conj()
    if flow.boundary == "cylinder":
        unsteady += induced(points, 1 / z.conj(), strength.conj(), 0).conj() @ np.conj(-w / z**2)
    return unsteady.real - abs(velocity(flow, state, points)) ** 2 / 2


def differences(function, ensemble, step=1e-6):
    """Central differences of `function(ensemble)`: (members, outputs, state)."""
    shifts = step * np.eye(ensemble.shape[1])
    columns = [function(ensemble + shift) - function(ensemble - shift) for shift in shifts]
    return np.stack(columns, axis=-1) / (2 * step)
