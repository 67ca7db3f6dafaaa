"""The linear least-squares problem of a window, solved from its last cycle back to its first.

With the states written as changes δ from a path, cycle k has the readings H δₖ ≈ r, and
δₖ = M δₖ₋₁ + L wₖ + e, where wₖ is standard normal. All that follows a cycle is summed up by one
term |R δ − z|², which orthogonal transformations carry back. That needs no inverse of M or of L.
"""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel


@kernel(reorder=True)
def sweep(
    readings: Array, moves: Array, gains: Array, first: Array, last: Array
) -> tuple[float, float]:
    """Solve one path's problem. Return the cost that no change removes, and Σ ln det of the w's.

    Args:
        readings: H above r, transposed: (cycles, n + 1, sensors).
        moves: L, M and e, transposed and stacked: (cycles, 2 n + 1, n). The first is not used.
        gains: Receives G and a, where the best wₖ is a − G δₖ₋₁: (cycles, n + 1, n), transposed.
        first: Receives R and z of the first state: (n + 1, n), transposed.
        last: Receives N, T and c, where the last δ is T δ₀ + c + N times a standard normal:
            (2 n + 1, n), transposed. With no rows, that work is left out.
    """
    cycles, n, sensors = len(readings), first.shape[1], readings.shape[2]
    seen, moved = np.zeros((n + 1, n + sensors)), np.zeros((2 * n + 1, 2 * n))
    through, gathered = np.zeros((2 * n + 1, n)), np.zeros((n, 2 * n))
    cost = volume = 0.0
    for i in range(n if len(last) else 0):
        last[n + i, i] = 1.0
    for k in range(cycles - 1, -1, -1):
        for j in range(n + 1):
            for i in range(sensors):
                seen[j, n + i] = readings[k, j, i]
        _triangularize(seen, n)
        for i in range(n, n + sensors):
            cost += seen[n, i] ** 2
        if not k:
            break
        for j in range(2 * n + 1):
            for i in range(n):
                total = 0.0
                for m in range(i, n):
                    total += seen[m, i] * moves[k, j, m]
                moved[j, i] = i == j
                moved[j, n + i] = total if j < 2 * n else seen[n, i] - total
        _triangularize(moved, n)
        for i in range(n):
            volume += math.log(abs(moved[i, i]))
        for j in range(n + 1):
            for i in range(n):
                seen[j, i] = moved[n + j, n + i]
            for i in range(n - 1, -1, -1):
                gains[k, j, i] = gain = moved[n + j, i] / moved[i, i]
                for m in range(i):
                    moved[n + j, m] -= gain * moved[i, m]
        if len(last):
            _follow(moves[k], moved, gains[k], last, through, gathered)
    for j in range(n + 1):
        for i in range(n):
            first[j, i] = seen[j, i]
    return cost, volume


@kernel(reorder=True)
def _follow(
    move: Array, moved: Array, gains: Array, last: Array, through: Array, gathered: Array
) -> None:
    """Extend `last` back over one move, whose noise has the precision AᵀA, with A in `moved`."""
    n = move.shape[1]
    for j in range(2 * n + 1):
        for i in range(n):
            through[j, i] = 0.0
        for m in range(n):
            for i in range(n):
                through[j, i] += move[j, m] * last[n + m, i]
    for j in range(n + 1):
        sign = 1.0 if j == n else -1.0
        for i in range(n):
            last[n + j, i] = through[n + j, i] + (last[2 * n, i] if j == n else 0.0)
        for m in range(n):
            for i in range(n):
                last[n + j, i] += sign * gains[j, m] * through[m, i]
    for j in range(n):
        for m in range(j):
            for i in range(n):
                through[j, i] -= moved[j, m] * through[m, i]
        for i in range(n):
            through[j, i] /= moved[j, j]
            gathered[i, j], gathered[i, n + j] = last[j, i], through[j, i]
    _triangularize(gathered, n)
    for j in range(n):
        for i in range(n):
            last[j, i] = gathered[i, j]


@kernel(reorder=True)
def _triangularize(columns: Array, count: int) -> None:
    """Householder reflections that clear the first `count` columns below the diagonal, in place."""
    for j in range(count):
        pivot, tail = columns[j, j], columns[j, j + 1 :]
        below = 0.0
        for i in range(len(tail)):
            below += tail[i] * tail[i]
        if below == 0.0:
            continue
        norm = -math.copysign(math.sqrt(pivot * pivot + below), pivot)
        head = pivot - norm
        scale = 1.0 / (norm * head)
        for m in range(j + 1, len(columns)):
            other, total = columns[m, j + 1 :], head * columns[m, j]
            for i in range(len(tail)):
                total += tail[i] * other[i]
            total *= scale
            columns[m, j] += total * head
            for i in range(len(tail)):
                other[i] += total * tail[i]
        columns[j, j] = norm
        for i in range(len(tail)):
            tail[i] = 0.0
