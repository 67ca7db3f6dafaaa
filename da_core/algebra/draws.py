"""Standard normal draws, the same as NumPy's and several times as fast.

In a cycle on a small problem they take longer than the model. NumPy's loop branches on each draw's
sign, which the processor cannot predict, and calls its generator through a pointer. This loop is
the same ziggurat (Marsaglia and Tsang 2000) on the same tables, with the default generator, PCG64
(O'Neill 2014), built in.
"""

import ctypes
import functools
import math
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.np.random import _constants as ziggurat
from numpy import empty
from numpy.random import PCG64, Generator
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble
from da_core.compiled import kernel
from da_core.interfaces.observation import Observation

_FEWEST = 500  # Below this, the kernel saves less than it costs to compile and to call.
_SIGNED_WIDTHS = np.concatenate([ziggurat.wi_double, -ziggurat.wi_double])
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def standard_normal(rng: Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`: the same numbers, and the same state of `rng` afterwards."""
    if (
        type(rng) is not Generator
        or math.prod(shape) < _FEWEST
        or not (found := _compiled_source(rng))
    ):
        return rng.standard_normal(shape)
    draws = empty(shape)
    with found[1]:
        _fill(found[0], draws.ravel())
    return draws


def uncorrelated(draws: Array, parameters: Array) -> Array:
    """Independent draws, a row for each member, less their chance correlation with `parameters`.

    Their sample covariance keeps its expectation. With too few members they stay as they are.

    >>> found = uncorrelated(np.array([[1.0], [0.0], [3.0], [4.0]]), np.arange(4.0)[:, None])
    >>> abs(np.cov(found[:, 0], np.arange(4.0))[0, 1]) < 1e-12
    np.True_
    """
    members, count = parameters.shape
    if not count or (spare := members - 1 - count) < 2:
        return draws
    basis = np.linalg.qr(np.column_stack([np.ones(members), parameters - parameters[0]]))[0]
    left: Array = draws - basis @ (basis.T @ draws)
    return math.sqrt((members - 1) / spare) * left


def perturbations(rng: Generator, ensemble: Ensemble, observation: Observation) -> Array:
    """A stochastic filter's standard normal draws, (members, sensors).

    They are `uncorrelated` with any unknown parameters, whose spread they would wear down.
    """
    draws = standard_normal(rng, (len(ensemble), len(observation.values)))
    count = 0 if (model := observation.model) is None else model.appended_parameters()
    return uncorrelated(draws, ensemble[:, -count:]) if count else draws


@functools.lru_cache(maxsize=8)
def _compiled_source(rng: Generator) -> tuple[NDArray[np.uint64], Any] | None:
    words = _words(rng.bit_generator)
    return None if words is None or not _agrees_with_numpy() else (words, rng.bit_generator.lock)


@functools.cache
def _agrees_with_numpy() -> bool:
    """NumPy does not promise to keep its algorithm. This many draws reach each of its branches."""
    draws, source = empty(30_000), PCG64(0)
    _fill(_words(source), draws)
    return np.array_equal(draws, Generator(PCG64(0)).standard_normal(len(draws)))


def _words(source: Any) -> NDArray[np.uint64] | None:
    """A view of a PCG64's own state and increment, if they lie where they have since NumPy 1.17."""
    if type(source) is not PCG64 or sys.byteorder != "little":
        return None
    interface: Any = source.ctypes
    address = ctypes.c_size_t.from_address(interface.state_address).value
    if not id(source) < address <= id(source) + PCG64.__basicsize__ - 32:
        return None
    words, known = (ctypes.c_uint64 * 4).from_address(address), source.state["state"]
    is_right = int.from_bytes(words, "little") == known["state"] + (known["inc"] << 128)
    return np.asarray(words, np.uint64) if is_right else None


@extending.intrinsic  # type: ignore[untyped-decorator]
def _next(typing: Any, state: Any, increment: Any) -> Any:
    """The next state, as its low and high words, and the 64 random bits that it folds into."""

    def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
        word, both = ir.IntType(64), ir.IntType(128)
        parts = ([b.zext(b.extract_value(x, k), both) for k in range(2)] for x in values)
        old, added = (b.or_(low, b.shl(high, both(64))) for low, high in parts)
        new = b.add(b.mul(old, both(_MULTIPLIER)), added)
        low, high = b.trunc(new, word), b.trunc(b.lshr(new, both(64)), word)
        mixed, turn = b.xor(high, low), b.lshr(high, word(58))
        bits = b.or_(b.lshr(mixed, turn), b.shl(mixed, b.and_(b.neg(turn), word(63))))
        following = context.make_tuple(b, state, [low, high])
        return context.make_tuple(b, signature.return_type, [following, bits])

    return types.Tuple([state, types.int64])(state, increment), generate


@kernel(nogil=False)
def _fill(words: Any, draws: Array) -> None:
    state, increment = (words[0], words[1]), (words[2], words[3])
    filled, unit, mask = 0, 2.0**-53, 2**53 - 1  # The highest 53 bits make a uniform draw.
    while filled < len(draws):
        # 8 bits choose the layer, one the sign, and 52 the place within the layer.
        state, bits = _next(state, increment)
        layer, place = bits & 255, bits >> 9 & 2**52 - 1
        x = place * _SIGNED_WIDTHS[bits & 511]
        if place >= np.int64(ziggurat.ki_double[layer]):
            if layer:
                state, bits = _next(state, increment)
                below, above = ziggurat.fi_double[layer], ziggurat.fi_double[layer - 1]
                if (above - below) * (unit * (bits >> 11 & mask)) + below >= math.exp(-0.5 * x * x):
                    continue
            else:
                while True:
                    state, bits = _next(state, increment)
                    x = -ziggurat.ziggurat_nor_inv_r * math.log1p(-unit * (bits >> 11 & mask))
                    state, bits = _next(state, increment)
                    if -2 * math.log1p(-unit * (bits >> 11 & mask)) > x * x:
                        break
                x = (1 - (place >> 7 & 2)) * (ziggurat.ziggurat_nor_r + x)
        draws[filled] = x
        filled += 1
    words[0], words[1] = state
