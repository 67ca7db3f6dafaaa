"""Compiled loops that gather the fronts of a factorization."""

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_core.compiled import kernel


@kernel()
def add_cells(
    front: Array, blocks: Array, scales: Array, cells: NDArray[np.intp], places: NDArray[np.uint32]
) -> None:
    """Add each cell's matrices, times its scale, at the rows and columns `places[cell]`."""
    for wave in range(len(front)):
        for index in range(len(cells)):
            block, scale, at = blocks[wave, cells[index]], scales[cells[index]], places[index]
            for i in range(len(at)):
                row = front[wave, at[i]]
                for j in range(len(at)):
                    row[at[j]] += scale * block[i, j]


@kernel()
def add_remainder(front: Array, child: Array, update: Array, places: NDArray[np.uint32]) -> None:
    """Add the last rows and columns of `child`, less `update`, at `places`."""
    skipped = child.shape[1] - len(places)
    for wave in range(len(front)):
        for i in range(len(places)):
            row, own = front[wave, places[i]], child[wave, skipped + i, skipped:]
            lost = update[wave, i]
            for j in range(len(places)):
                row[places[j]] += own[j] - lost[j]
