"""Compiled loops: gathering the fronts of a factorization, and the sum behind the Jacobian."""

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


@kernel(reorder=True)
def sensitivities(
    dofs: NDArray[np.intp],
    blocks: Array,
    waves: Array,
    fields: Array,
    pairs: NDArray[np.uint32],
    starts: NDArray[np.intp],
    components: NDArray[np.intp],
    shares: Array,
    terms: NDArray[np.uint32],
    weights: Array,
    size: int,
) -> Array:
    """Sums of Σₖ wavesₖ uᵢᵀ Kₖ uⱼ over cells and pairs of electrodes (i, j): (size, readings).

    `fields` u is (wavenumbers, unknowns, electrodes). `starts`, `components` and `shares` are the
    rows of a compressed (cells, size) matrix. A reading adds the pairs `terms` times `weights`.
    """
    local, count = dofs.shape[1], fields.shape[2]
    result = np.zeros((size, len(terms)))
    line, products, readings = np.empty(count), np.empty(pairs.shape[1]), np.empty(len(terms))
    # A cell's u and K u, turned so that the sum for a pair runs along two rows.
    width = -(-len(waves) * local // 16) * 16
    near, flux = np.zeros((count, width)), np.zeros((count, width))
    for cell in range(len(dofs)):
        for wave in range(len(waves)):
            for i in range(local):
                line[:] = 0.0
                for j in range(local):
                    entry, field = blocks[wave, cell, i, j], fields[wave, dofs[cell, j]]
                    for electrode in range(count):
                        line[electrode] += entry * field[electrode]
                field, column = fields[wave, dofs[cell, i]], np.uint32(wave * local + i)
                for electrode in range(count):
                    flux[electrode, column] = waves[wave] * line[electrode]
                    near[electrode, column] = field[electrode]
        for pair in range(len(products)):
            total, first, second = 0.0, pairs[0, pair], pairs[1, pair]
            for i in range(width):
                total += near[first, i] * flux[second, i]
            products[pair] = total
        for reading in range(len(terms)):
            total = 0.0
            for term in range(4):
                total += weights[reading, term] * products[terms[reading, term]]
            readings[reading] = total
        for index in range(starts[cell], starts[cell + 1]):
            row, share = result[components[index]], shares[index]
            for reading in range(len(terms)):
                row[reading] += share * readings[reading]
    return result
