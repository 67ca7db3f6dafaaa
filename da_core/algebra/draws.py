"""Standard normal draws, the same as NumPy's and nearly three times as fast.

In a cycle on a small problem they take longer than the model. NumPy's loop branches on each draw's
sign, which the processor cannot predict. This loop is the same ziggurat (Marsaglia and Tsang 2000)
on the same tables, and it multiplies by the sign.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.experimental import structref
from numba.np.random import _constants as ziggurat
from numba.np.random.generator_core import next_double, next_uint64
from numpy.random import Generator

from da_core.arrays import Array
from da_core.compiled import kernel

_FEWEST = 200  # Below this, calling a kernel costs more than it saves.


def standard_normal(rng: Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`: the same numbers, and the same state of `rng` afterwards."""
    if type(rng) is not Generator or math.prod(shape) < _FEWEST or not _agrees_with_numpy():
        return rng.standard_normal(shape)
    draws = np.empty(shape)
    handle, lock = _handle(rng)
    with lock:
        _fill(handle, draws.ravel())
    return draws


@functools.cache
def _agrees_with_numpy() -> bool:
    """NumPy does not promise to keep its algorithm. This many draws reach each of its branches."""
    draws = np.empty(30_000)
    _fill(_unpack(np.random.default_rng(0)), draws)
    return np.array_equal(draws, np.random.default_rng(0).standard_normal(len(draws)))


@structref.register
class _HandleType(types.StructRef):  # type: ignore[misc]
    """A generator that numba has unpacked. Unpacking one takes as long as 2000 draws."""


class _Handle(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Handle, _HandleType, ["rng"])


@functools.lru_cache(maxsize=8)
def _handle(rng: Generator) -> tuple[Any, Any]:
    return _unpack(rng), rng.bit_generator.lock


@kernel(nogil=False)
def _unpack(rng: Generator) -> Any:
    return _Handle(rng)


@kernel()
def _fill(handle: Any, draws: Array) -> None:
    source, edge, filled = handle.rng.bit_generator, ziggurat.ziggurat_nor_r, 0
    while filled < len(draws):
        # 8 bits choose the layer, one the sign, and 52 the place within the layer.
        bits = np.int64(next_uint64(source))
        layer, sign, place = bits & 255, 1 - (bits >> 7 & 2), bits >> 9 & 2**52 - 1
        x = sign * place * ziggurat.wi_double[layer]
        if place >= np.int64(ziggurat.ki_double[layer]):
            if layer:
                below, above = ziggurat.fi_double[layer], ziggurat.fi_double[layer - 1]
                if (above - below) * next_double(source) + below >= math.exp(-0.5 * x * x):
                    continue
            else:
                while True:
                    x = -ziggurat.ziggurat_nor_inv_r * math.log1p(-next_double(source))
                    if -2 * math.log1p(-next_double(source)) > x * x:
                        break
                x = (1 - (place >> 7 & 2)) * (edge + x)
        draws[filled] = x
        filled += 1
