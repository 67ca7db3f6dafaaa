"""Random arrangements of objects in a round tank."""

from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array

Outline: TypeAlias = NDArray[np.complex128]

_GAP = 0.06  # between two objects, and between an object and the wall, in tank radii


def random_outlines(count: int, rng: Generator) -> list[Outline]:
    """Up to `count` polygons that lie apart in the unit disc, each as its corners x + iy."""
    placed: list[Outline] = []
    for _ in range(200 * count):
        size = rng.uniform(0.18, 0.5 - 0.03 * min(count, 6))
        centre = 0.8 * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
        outline = centre + size * np.exp(2j * np.pi * rng.uniform()) * _shape(rng)
        if np.abs(outline).max() < 1 - _GAP and all(_apart(outline, other) for other in placed):
            placed.append(outline)
            if len(placed) == count:
                break
    return placed


def inside(outline: Outline, points: Outline) -> NDArray[np.bool_]:
    """Which points lie in the polygon, by the parity of the edges to their right."""
    result = np.zeros(points.shape, dtype=bool)
    for start, stop in zip(outline, np.roll(outline, -1), strict=True):
        straddles = (start.imag > points.imag) != (stop.imag > points.imag)
        side = ((points - start) * np.conj(stop - start)).imag
        result ^= straddles & ((side > 0) == (stop.imag > start.imag))
    return result


def _shape(rng: Generator) -> Outline:
    """An ellipse, a polygon, a rectangle, a star or an L, of radius about 1."""
    kind = rng.integers(6)
    if kind < 2:
        circle = _corners(np.ones(32))
        return np.asarray(circle.real + 1j * circle.imag * (1.0 if kind else rng.uniform(0.45, 1)))
    if kind == 2:
        return _corners(rng.uniform(0.9, 1.2, rng.integers(3, 7)))
    if kind == 3:
        corner = 0.85 * complex(1, rng.uniform(0.4, 1))
        return np.array([corner, -corner.conjugate(), -corner, corner.conjugate()])
    if kind == 4:
        return _corners(np.tile([1.2, rng.uniform(0.45, 0.7)], rng.integers(4, 6)))
    notch = rng.uniform(-0.2, 0.2)
    corners = [-1 - 1j, 1 - 1j, 1 + notch * 1j, notch * (1 + 1j), notch + 1j, -1 + 1j]
    return np.array([0.85 * corner for corner in corners])


def _corners(radii: Array) -> Outline:
    return np.asarray(radii * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii)))


def _apart(first: Outline, second: Outline) -> bool:
    a, b = (np.linspace(z, np.roll(z, -1), 12).ravel() for z in (first, second))
    nested = inside(first, second[:1])[0] or inside(second, first[:1])[0]
    return not nested and bool(np.abs(np.subtract.outer(a, b)).min() > _GAP)
