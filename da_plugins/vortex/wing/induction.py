"""The velocity that vortices induce, and derivatives of the kernels by the complex-step method.

With a tiny imaginary part, f(x + iε) is f(x) + iε f′(x) to rounding. So the kernels run on complex
columns that share their real part, one for each direction. Only the sum over pairs and the square
root, which are most of the work, have their derivatives written out.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from da_core import Array
from da_core.compiled import kernel

_STEP = 1e-30


def differentiated(function: Callable[[Any], Any], point: Array) -> tuple[Array, Array]:
    """The value and the Jacobian at `point` of a function that maps columns to columns."""
    columns = np.repeat(point.astype(complex)[:, None], len(point), axis=1)
    np.fill_diagonal(columns.imag, _STEP)
    result = function(columns)
    return result[:, 0].real, result.imag / _STEP


def root(value: Any) -> Any:
    """The square root of a positive number, which may carry a derivative."""
    return math.sqrt(value)


@overload(root)  # type: ignore[untyped-decorator]
def _compiled_root(value: Any) -> Any:
    def with_slope(value: Any) -> Any:
        real = math.sqrt(value.real)
        return complex(real, 0.5 * value.imag / real)

    return with_slope if isinstance(value, types.Complex) else root


def induced(targets: Any, sources: Any, target_cores: Any, source_cores: Any) -> Any:
    """The velocity (2, targets, members) from `sources` at `targets`.

    Both hold x, y and circulation: (3, count, members). A pair takes the larger of its two squared
    radii δ², and the speed at a distance r is Γ r (r² + 2δ²) / (2π (r² + δ²)²). That differs from a
    point vortex's by only (δ / r)⁴.
    """
    return _of_members(targets, sources, target_cores, source_cores)


@overload(induced)  # type: ignore[untyped-decorator]
def _compiled(targets: Any, sources: Any, target_cores: Any, source_cores: Any) -> Any:
    def with_slopes(targets: Any, sources: Any, target_cores: Any, source_cores: Any) -> Any:
        return _of_directions(targets, sources, target_cores, source_cores)

    return with_slopes if isinstance(targets.dtype, types.Complex) else induced


@kernel(reorder=True)
def _of_members(targets: Any, sources: Any, target_cores: Any, source_cores: Any) -> Any:
    result = np.zeros((2, targets.shape[1], targets.shape[2]))
    for k in range(targets.shape[1]):
        for j in range(sources.shape[1]):
            core = max(target_cores[k], source_cores[j])
            for m in range(targets.shape[2]):
                dx, dy = targets[0, k, m] - sources[0, j, m], targets[1, k, m] - sources[1, j, m]
                inverse = 1 / (dx * dx + dy * dy + core)
                swirl = sources[2, j, m] * inverse * (1 + core * inverse) * (0.5 / math.pi)
                result[0, k, m] += swirl * dy
                result[1, k, m] -= swirl * dx
    return result


@kernel(reorder=True)
def _of_directions(targets: Any, sources: Any, target_cores: Any, source_cores: Any) -> Any:
    count, directions = targets.shape[1:]
    result, changes = np.empty((2, count, directions), np.complex128), np.empty(sources.shape)
    for part in range(3):
        for j in range(sources.shape[1]):
            for m in range(directions):
                changes[part, j, m] = sources[part, j, m].imag
    du, dv = np.empty(directions), np.empty(directions)
    for k in range(count):
        du[:], dv[:] = 0.0, 0.0
        u = v = all_ux = all_uy = all_vx = 0.0
        for j in range(sources.shape[1]):
            core, strength = max(target_cores[k], source_cores[j]), sources[2, j, 0].real
            dx = targets[0, k, 0].real - sources[0, j, 0].real
            dy = targets[1, k, 0].real - sources[1, j, 0].real
            inverse = 1 / (dx * dx + dy * dy + core)
            swirl = inverse * (1 + core * inverse) * (0.5 / math.pi)
            slope = -strength * inverse * inverse * (1 + 2 * core * inverse) / math.pi
            ux = slope * dx * dy  # ∂u/∂x at the target, which is also −∂v/∂y.
            uy, vx = slope * dy * dy + strength * swirl, -slope * dx * dx - strength * swirl
            u, v = u + strength * swirl * dy, v - strength * swirl * dx
            all_ux, all_uy, all_vx = all_ux + ux, all_uy + uy, all_vx + vx
            for m in range(directions):
                x, y, circulation = changes[0, j, m], changes[1, j, m], changes[2, j, m]
                du[m] += swirl * dy * circulation - ux * x - uy * y
                dv[m] += ux * y - vx * x - swirl * dx * circulation
        for m in range(directions):
            x, y = targets[0, k, m].imag, targets[1, k, m].imag
            result[0, k, m] = complex(u, du[m] + all_ux * x + all_uy * y)
            result[1, k, m] = complex(v, dv[m] + all_vx * x - all_ux * y)
    return result
