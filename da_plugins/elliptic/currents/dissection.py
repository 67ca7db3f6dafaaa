"""Cholesky factorization by nested dissection of a grid, in dense fronts.

The grid is halved again and again. An unknown is eliminated in the smallest box that holds all of
its cells. That order is found once, and serves every conductivity and wavenumber. The electrodes'
loads B border the matrix A as unknowns that are never eliminated, so what remains at the end is
−BᵀA⁻¹B: the potentials between all electrodes, with no substitution at all.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from da_core import Array, FilterError
from da_plugins.elliptic.currents.kernels import add_cells, add_remainder
from da_plugins.elliptic.fem.system import Indices

_LEAF = {2: 70, 3: 250}  # A box with up to this many unknowns is not halved.


class _Front(NamedTuple):
    """A box. `places` has a row for each of its `cells`, or else an entry for each half."""

    eliminated: Indices
    border: Indices
    electrodes: Indices
    cells: Indices | None
    places: list[NDArray[np.uint32]]
    loads: Array | None


Factors = list[tuple[Array, Array]]
"""For each front, L⁻¹ of its eliminated unknowns, and L⁻¹ times their coupling to the rest."""


class Dissection:
    """The order of elimination for a grid of this shape.

    Args:
        shape: The number of cells along each axis.
        dofs: Each cell's unknowns.
        homes: The cell of each electrode.
        loads: Each electrode's load on the unknowns of its cell.
    """

    def __init__(self, shape: tuple[int, ...], dofs: Indices, homes: Indices, loads: Array) -> None:
        self.size, self.count = int(dofs.max()) + 1, len(homes)
        self._dofs, self._homes, self._loads = dofs, homes, loads
        self._degree = round(dofs.shape[1] ** (1 / len(shape))) - 1
        self._uses = np.bincount(dofs.ravel())
        self._place = np.empty(self.size + self.count, np.uint32)
        self._fronts: list[_Front] = []
        self._divide(np.arange(len(dofs)).reshape(shape))

    def factorize(self, blocks: Array, scales: Array) -> tuple[Array, Factors]:
        """BᵀA⁻¹B for each wavenumber, and the factors, for A = Σ scales[cell] blocks[:, cell]."""
        factors: Factors = []
        waiting: list[tuple[Array, Array]] = []
        for front in self._fronts:
            own = len(front.eliminated)
            size = own + len(front.border) + len(front.electrodes)
            matrix = np.zeros((len(blocks), size, size))
            if front.cells is None:
                for places in front.places[::-1]:
                    add_remainder(matrix, *waiting.pop(), places)
            else:
                add_cells(matrix, blocks, scales, front.cells, front.places[0])
            if front.loads is not None:
                matrix[:, :, size - len(front.loads) :] += front.loads.T
                matrix[:, size - len(front.loads) :] += front.loads
            inverses = _inverse_factors(matrix[:, :own, :own])
            coupling = inverses @ matrix[:, :own, own:]
            waiting.append((matrix, coupling.swapaxes(1, 2) @ coupling))
            factors.append((inverses, coupling))
        return waiting[0][1] - matrix[:, own:, own:], factors

    def fields(self, factors: Factors) -> Array:
        """A⁻¹B: (wavenumbers, unknowns, electrodes)."""
        fields = np.empty((len(factors[0][0]), self.size, self.count))
        for front, (inverses, coupling) in zip(self._fronts[::-1], factors[::-1], strict=True):
            shared = len(front.border)
            known = coupling[:, :, :shared] @ fields.take(front.border, axis=1)
            known[:, :, front.electrodes] -= coupling[:, :, shared:]
            fields[:, front.eliminated] = -inverses.swapaxes(1, 2) @ known
        return fields

    def _divide(self, box: Indices) -> tuple[Indices, Indices, Indices]:
        """Add a box's fronts. Return its border, its cells at each of those, and its electrodes."""
        unknowns = math.prod(self._degree * cells + 1 for cells in box.shape)
        is_leaf = unknowns <= _LEAF[box.ndim]
        if is_leaf:
            cells = box.ravel()
            touched, uses = np.unique(self._dofs[cells], return_counts=True)
            electrodes = np.flatnonzero((self._homes[:, None] == cells).any(axis=1))
        else:
            halves = [self._divide(half) for half in np.array_split(box, 2, np.argmax(box.shape))]
            borders, counts, inside = map(np.concatenate, zip(*halves, strict=True))
            touched, which = np.unique(borders, return_inverse=True)
            uses, electrodes = np.bincount(which, counts).astype(np.intp), np.sort(inside)
        done = uses == self._uses[touched]
        order = np.concatenate([touched[done], touched[~done], self.size + electrodes])
        self._place[order] = np.arange(len(order))
        loads = None
        if is_leaf:
            places = [self._place[self._dofs[cells]]]
            if len(electrodes):
                loads = np.zeros((len(electrodes), len(order)))
                at = self._place[self._dofs[self._homes[electrodes]]].astype(np.intp)
                np.put_along_axis(loads, at, self._loads[electrodes], axis=1)
        else:
            places = [self._place[np.append(half[0], self.size + half[2])] for half in halves]
        front = touched[done], touched[~done], electrodes, cells if is_leaf else None, places, loads
        self._fronts.append(_Front(*front))
        return touched[~done], uses[~done], electrodes


def _inverse_factors(matrices: Array) -> Array:
    inverses = np.array(matrices)
    for matrix in inverses if inverses.size else ():
        # LAPACK works in place on the transpose, whose upper triangle is our lower one.
        if lapack.dpotrf(matrix.T, overwrite_a=True)[1]:
            raise FilterError("the contrasts in the ground are too strong to solve for.")
        lapack.dtrtri(matrix.T, overwrite_c=True)
    return inverses
