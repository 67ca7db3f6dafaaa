"""The potentials between electrodes in uniform ground, with the sources' singularity removed.

Near an electrode the potential is that of a point source in a wedge or a cone, and of its mirror
image if it is buried. That part is known in closed form. Under uneven ground it sends a current
through the surface, and the rest of the potential is the smooth field that cancels this current.
By reciprocity, that field at another electrode is an integral of the other's finite-element field.
"""

import numpy as np
from scipy.special import k1

from da_core import Array
from da_plugins.elliptic.currents.elements import Elements
from da_plugins.elliptic.currents.grid import Grid
from da_plugins.elliptic.surveys.layout import nearest_gaps


def point_sources(grid: Grid) -> Array:
    """The closed-form part, for 1 Ω·m: (sources, probes). Its diagonal has no meaning."""
    sources = _with_images(grid)
    apart = np.linalg.norm(sources[:, :, None] - sources[0], axis=3)
    inverses = 1 / np.where(apart > 0, apart, 1.0)
    return np.asarray(inverses.sum(axis=0) / (2 * _solid_angles(grid)[:, None]))


def relief_effect(elements: Elements, numbers: Array, waves: Array, fields: Array) -> Array:
    """The rest, (sources, probes), from the finite-element `fields` of uniform ground."""
    grid = elements.grid
    top = elements.face(len(grid.shape) - 1, 0, 4)
    surface = (top.shapes @ fields[:, elements.dofs[top.cells]]).reshape(-1, fields.shape[2])
    points, normals = (part.reshape(-1, len(grid.shape)) for part in (top.points, top.normals))
    leaks = np.zeros((len(grid.electrodes), len(numbers), len(points)))
    for leak, images in zip(leaks, _with_images(grid).swapaxes(0, 1), strict=True):
        for image in np.unique(images, axis=0):
            apart = np.linalg.norm(points - image, axis=1)
            outwards = ((points - image) * normals).sum(axis=1) / apart
            if len(grid.shape) == 2:
                leak += outwards * (waves * numbers)[:, None] * k1(numbers[:, None] * apart)
            else:
                leak += outwards / (2 * apart**2)
    leaks *= (np.where(grid.cover > 0, 1, 2) / _solid_angles(grid))[:, None, None]
    return np.asarray(leaks.reshape(len(leaks), -1) @ surface)


def _with_images(grid: Grid) -> Array:
    places = grid.electrodes[:, :-1]
    top = grid.interpolated(grid.top, places)
    return np.stack([np.column_stack([places, top + way * grid.cover]) for way in (-1, 1)])


def _solid_angles(grid: Grid) -> Array:
    """The solid angle of ground around each electrode on the surface, and 2π for the others."""
    places, step = grid.electrodes[:, :-1], 1e-4 * nearest_gaps(grid.survey.electrodes).min()
    rays = np.zeros((2, 2, len(places), 3))  # Along the surface, both ways on both axes.
    top = grid.interpolated(grid.top, places)
    for axis, way in np.ndindex(2, 2):
        rays[axis, way, :, axis] = 2 * way - 1
        if axis < places.shape[1]:
            moved = places + step * rays[axis, way, :, : places.shape[1]]
            rays[axis, way, :, 2] = (grid.interpolated(grid.top, moved) - top) / step
    rays /= np.linalg.norm(rays, axis=3, keepdims=True)
    # Four spherical triangles meet straight below. This is Van Oosterom and Strackee's formula.
    a, b = rays[0][:, None], rays[1][None]
    volumes = np.abs(a[..., 0] * b[..., 1])
    angles = 2 * np.arctan2(volumes, 1 + (a * b).sum(axis=3) - a[..., 2] - b[..., 2])
    return np.where(grid.cover > 0, 2 * np.pi, angles.sum(axis=(0, 1)))
