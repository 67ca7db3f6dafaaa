"""The Poisson equation in the unbounded plane, for a source that is odd or even in y.

Fields are arrays (x, y) of values at the centres of square cells, and start at the line y = 0. The
solution is the convolution with the Green's function log(r) / 2π, so it needs no outer boundary.
"""

import functools
from typing import Literal

import numpy as np
from scipy import fft

from da_core import Array

# The mean of log(r / spacing) to give the singular point, so that the trapezoidal rule is of fourth
# order. It is log(2 √π / Γ(1/4)²).
_LOG_AT_ORIGIN = -1.3105329259115095


def solve_poisson(source: Array, spacing: float, parity: Literal["odd", "even"]) -> Array:
    """The solution of ∇²f = source on the same cells. The source is zero beyond them."""
    columns, rows = source.shape
    # Padding to twice the size keeps the transforms' periodic copies out of reach.
    width, height = (fft.next_fast_len(2 * size, real=True) for size in source.shape)
    green = _green(width, height, spacing)
    if parity == "odd":
        forward, backward, green = fft.dst, fft.idst, green[:, 1:]
    else:
        forward, backward, green = fft.dct, fft.idct, green[:, :-1]
    spectrum = fft.rfft(forward(source, n=height, axis=1), n=width, axis=0)
    spectrum *= green
    solution = backward(fft.irfft(spectrum, n=width, axis=0)[:columns], axis=1)
    return np.ascontiguousarray(solution[:, :rows])


@functools.lru_cache(maxsize=4)
def _green(width: int, height: int, spacing: float) -> Array:
    """The transform of the Green's function, times a cell's area."""
    across = np.minimum(np.arange(width), width - np.arange(width))
    distance = np.hypot(across[:, None], np.arange(height + 1))
    distance[0, 0] = np.exp(_LOG_AT_ORIGIN)
    green = np.log(distance * spacing) * spacing**2 / (2 * np.pi)
    return np.ascontiguousarray(fft.rfft(fft.dct(green, type=1, axis=1), axis=0).real)
