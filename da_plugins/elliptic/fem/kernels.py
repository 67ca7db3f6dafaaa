"""Compiled loops: the sum behind the adjoint Jacobian, and substitution for many loads."""

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_core.compiled import kernel


@kernel(reorder=True)
def sensitivities(
    dofs: NDArray[np.intp],
    blocks: Array,
    waves: Array,
    adjoints: Array,
    solutions: Array,
    pairs: NDArray[np.uint32],
    starts: NDArray[np.intp],
    components: NDArray[np.intp],
    shares: Array,
    size: int,
    terms: NDArray[np.uint32] | None,
    weights: Array | None,
) -> Array:
    """Σₑ share(e, s) Σₖ wavesₖ wₚᵀ Kₖₑ uₗ for each component s and pair (p, l): (size, pairs).

    The `blocks` K, `adjoints` w and `solutions` u have the wavenumbers k along their first axis, of
    which most problems have one. w and u have a column for each probe and load. `starts`,
    `components` and `shares` are the rows of an (elements, size) matrix in compressed form.

    With `terms` and `weights`, which are (readings, 4), the result has a column for each reading
    instead: the sum of those four pairs times those weights.
    """
    local, probes, loads = dofs.shape[1], adjoints.shape[2], solutions.shape[2]
    line, products = np.empty(loads), np.empty(pairs.shape[1])
    sums = products if terms is None else np.empty(len(terms))
    result = np.zeros((size, len(sums)))
    # An element's w and K u, turned so that the sum for a pair runs along two rows. Those that are
    # long enough to vectorize are padded, so that no remainder is left.
    width = len(waves) * local
    width = width if width < 8 else -(-width // 16) * 16
    near, flux = np.zeros((probes, width)), np.zeros((loads, width))
    for element in range(len(dofs)):
        if starts[element] == starts[element + 1]:
            continue
        for wave in range(len(waves)):
            for i in range(local):
                for load in range(loads):
                    line[load] = 0.0
                for j in range(local):
                    entry, solution = blocks[wave, element, i, j], solutions[wave, dofs[element, j]]
                    if entry != 0.0:
                        for load in range(loads):
                            line[load] += entry * solution[load]
                adjoint, column = adjoints[wave, dofs[element, i]], np.uint32(wave * local + i)
                for load in range(loads):
                    flux[load, column] = waves[wave] * line[load]
                for probe in range(probes):
                    near[probe, column] = adjoint[probe]
        for pair in range(len(products)):
            total, first, second = 0.0, pairs[0, pair], pairs[1, pair]
            for i in range(width):
                total += near[first, i] * flux[second, i]
            products[pair] = total
        if terms is not None and weights is not None:
            for reading in range(len(terms)):
                total = 0.0
                for term in range(4):
                    total += weights[reading, term] * products[terms[reading, term]]
                sums[reading] = total
        for index in range(starts[element], starts[element + 1]):
            row, share = result[components[index]], shares[index]
            for k in range(len(sums)):
                row[k] += share * sums[k]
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
