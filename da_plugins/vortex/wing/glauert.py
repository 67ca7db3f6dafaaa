"""Thin-aerofoil theory as matrices.

A point of the chord is x = (1 − cos θ) / 2. If the flow would cross the plate at the speed
W = A₀ − Σ Aₙ cos nθ, the sheet that stops it and leaves the trailing edge smoothly has the strength
γ = 2 A₀ (1 + cos θ) / sin θ + 2 Σ Aₙ sin nθ. W is known at nodes that are evenly spaced in θ.
"""

import numpy as np

from da_core import Array


def node_angles(count: int) -> Array:
    """θ at the nodes of the midpoint rule."""
    return (np.arange(count) + 0.5) * np.pi / count


def along_chord(angles: Array) -> Array:
    return np.asarray((1 - np.cos(angles)) / 2)


def bound_strengths(count: int) -> Array:
    """The matrix from W at the nodes to the circulation that each node stands for."""
    angles, orders = node_angles(count)[:, None], np.arange(count)
    modes = np.sin(orders * angles) * np.sin(angles)
    modes[:, :1] = 1 + np.cos(angles)
    return np.asarray(np.pi / count * modes @ _coefficients(count))


def jump_matrix(stations: Array, count: int) -> Array:
    """The matrix from a loading to the jump in Cp at `stations`.

    The jump is 2 (u γ + ∂Φ/∂t), where u is the mean speed along the plate. Φ is the jump in
    potential: the bound circulation ahead of x, and all that the leading edge has shed. A loading
    lists u times the circulation at each node, ∂W/∂t at each node, and the leading edge's rate of
    shedding.
    """
    angles, orders = np.arccos(1 - 2 * stations)[:, None], np.arange(count)
    signs = np.where(orders == 0, 1, -1)
    interpolation = signs * np.cos(orders * angles) @ _coefficients(count)
    convective = interpolation * 2 * count / (np.pi * np.sin(angles))
    below, above = (np.sinc((orders + shift) * angles / np.pi) for shift in (-1, 1))
    ahead = angles * (below - above) / 2
    ahead[:, :1] = angles + np.sin(angles)
    matrix: Array = np.hstack([convective, ahead @ _coefficients(count), np.ones_like(angles)])
    return 2 * matrix


def thickness_factor(stations: Array, thickness: float) -> Array:
    """The jump on a Joukowski section over that on a plate with the same lift.

    The flow is faster over the thick front and slower at the tail. Lighthill's factor
    x / (x + r / 2) removes the plate's singularity at a nose of radius r.
    """
    excess, nose_radius = 0.77 * thickness, 1.1 * thickness**2
    speed = 1 + excess * (3 - 4 * stations)
    return speed**2 / (1 + excess) * stations / (stations + nose_radius / 2)


def _coefficients(count: int) -> Array:
    """The matrix from W at the nodes to A₀, A₁, …"""
    matrix = -2 / count * np.cos(np.arange(count)[:, None] * node_angles(count))
    matrix[0] = 1 / count
    return matrix
