"""Which points of a cloud are next to each other."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from da_core import Array

_FARTHEST = 1.8  # times the local spacing. It takes in a grid's diagonals, and nothing beyond.


def neighbours(points: Array) -> tuple[NDArray[np.intp], Array]:
    """Pairs of neighbours, (pairs, 2), and the local spacing over each pair's distance, up to 1.

    They are the short edges of Delaunay's cells and the short links across their faces, which on a
    square grid are the eight neighbours. Gabriel's edges are kept however long they are, so that
    the graph is connected where the spacing is uneven.
    """
    points = points[:, np.ptp(points, axis=0) > 0]
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    count, axes = points.shape
    if axes == 1 or count < axes + 3:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]]), np.ones(count - 1)
    cells = Delaunay(points, qhull_options="QJ")
    corners = cells.simplices.astype(np.intp)
    cell, corner = np.nonzero(cells.neighbors >= 0)
    sums = corners.sum(axis=1)
    across = sums[cells.neighbors[cell, corner]] - sums[cell] + corners[cell, corner]
    links = [corners[:, list(pair)] for pair in combinations(range(axes + 1), 2)]
    links.append(np.column_stack([corners[cell, corner], across]))
    pairs = np.unique(np.sort(np.vstack(links), axis=1), axis=0)

    tree = KDTree(points)
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    spacing = tree.query(points, 4)[0][:, 1:].mean(axis=1)[pairs].mean(axis=1)
    is_gabriel = tree.query(points[pairs].mean(axis=1), 3)[0][:, 2] > 0.5001 * distances
    kept = is_gabriel | (distances < _FARTHEST * spacing)
    return pairs[kept], np.minimum(spacing / distances, 1.0)[kept]
