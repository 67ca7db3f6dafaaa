"""Compiled loops: the sum behind the adjoint Jacobian, and substitution for many loads."""

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_core.compiled import kernel


@kernel(reorder=True)
def sensitivities(
    dofs: NDArray[np.intp],
    blocks: Array,
    adjoints: Array,
    solutions: Array,
    pairs: NDArray[np.intp],
    starts: NDArray[np.intp],
    components: NDArray[np.intp],
    weights: Array,
    size: int,
) -> Array:
    """Σₑ weight(e, s) wₚᵀ Kₑ uₗ for each state component s and pair (p, l): (size, pairs).

    `adjoints` w and `solutions` u have a column for each probe and load. `starts`, `components` and
    `weights` are the rows of an (elements, size) matrix in compressed form.
    """
    local = dofs.shape[1]
    result = np.zeros((size, pairs.shape[1]))
    line, products = np.empty(solutions.shape[1]), np.empty(pairs.shape[1])
    # An element's w and Kₑ u, turned so that the sum for a pair runs along two rows.
    near, flux = np.empty((adjoints.shape[1], local)), np.empty((len(line), local))
    probes, loads = pairs[0].astype(np.uint32), pairs[1].astype(np.uint32)
    for element in range(len(dofs)):
        if starts[element] == starts[element + 1]:
            continue
        for i in range(local):
            for column in range(len(line)):
                line[column] = 0.0
            for j in range(local):
                entry, solution = blocks[element, i, j], solutions[dofs[element, j]]
                if entry != 0.0:
                    for column in range(len(line)):
                        line[column] += entry * solution[column]
            for column in range(len(line)):
                flux[column, i] = line[column]
            adjoint = adjoints[dofs[element, i]]
            for column in range(len(adjoint)):
                near[column, i] = adjoint[column]
        for pair in range(len(products)):
            total, probe, load = 0.0, probes[pair], loads[pair]
            for i in range(local):
                total += near[probe, i] * flux[load, i]
            products[pair] = total
        for index in range(starts[element], starts[element + 1]):
            row, weight = result[components[index]], weights[index]
            for pair in range(len(products)):
                row[pair] += weight * products[pair]
    return result


@kernel(reorder=True)
def substitute(
    starts: NDArray[np.int32],
    rows: NDArray[np.int32],
    entries: Array,
    diagonal: Array,
    order: NDArray[np.intp],
    sides: Array,
) -> None:
    """Solve with a triangular matrix, in place, through its compressed columns in this order."""
    solved = np.empty(sides.shape[1])
    for column in order:
        total, scale = 0.0, 1 / diagonal[column]
        for side in range(len(solved)):
            solved[side] = sides[column, side] * scale
            sides[column, side] = solved[side]
            total += abs(solved[side])
        if total == 0.0:  # Point loads leave most of the forward pass empty.
            continue
        for index in range(starts[column], starts[column + 1]):
            if rows[index] != column:
                entry, target = entries[index], sides[rows[index]]
                for side in range(len(solved)):
                    target[side] -= entry * solved[side]
