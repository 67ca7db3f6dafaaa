"""Sharing the members between threads, where the work pays for them."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from threadpoolctl import ThreadpoolController

from da_core import Array
from da_plugins.vortex.kernels.lanes import WIDTH

# About half a millisecond of work, several times the cost of starting a thread.
_PAIRS_PER_THREAD = 3_000_000
WORTH_SHARING = 2 * _PAIRS_PER_THREAD


def over_members(
    kernel: Callable[..., None],
    pairs: int,
    ensemble: Array,
    out: Array,
    constants: Array,
    *arguments: Any,
) -> Array:
    """Call `kernel(ensemble, out, constants, *arguments)` and return `out`.

    `pairs` is the work for one member, counted in pairs of elements. The result is the same, bit
    for bit, on any number of threads.
    """
    useful = pairs * len(ensemble) // _PAIRS_PER_THREAD
    if useful < 2 or (threads := thread_limit()) < 2:
        kernel(ensemble, out, constants, *arguments)
        return out
    blocks = -(-len(ensemble) // WIDTH)
    rows = WIDTH * -(-blocks // min(threads, useful))
    shares = [slice(first, first + rows) for first in range(0, len(ensemble), rows)]
    parts = [
        (ensemble[s], out[s], constants[s] if len(constants) > 1 else constants) for s in shares
    ]
    with ThreadPoolExecutor(len(shares)) as pool:  # A lasting pool would not survive a fork.
        others = [pool.submit(kernel, *part, *arguments) for part in parts[1:]]
        kernel(*parts[0], *arguments)
        for other in others:
            other.result()
    return out


def thread_limit() -> int:
    """The fewest threads that the machine, `OMP_NUM_THREADS` or threadpoolctl allows now."""
    limit = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    limit = min(limit or 1, int(setting)) if setting.isdecimal() else limit or 1
    if limit < 2:
        return 1
    return min([limit, *(library.num_threads or 1 for library in _libraries())])


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().lib_controllers)
