"""Numba kernels that are compiled once, cached, and still run from a read-only install."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

__all__ = ["kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

# The fast-math flags that let sums vectorize. "nnan" and "ninf" stay off: with them the compiler
# may drop the NaN and infinity that mark a failed member.
_REORDER = {"reassoc", "contract", "nsz"}


def kernel(*, reorder: bool = False, **options: Any) -> Callable[[Function], Function]:
    """Compile the decorated function with `numba.njit`, on its first call.

    Division by zero gives infinity or NaN, as in NumPy. `reorder=True` lets the compiler reorder
    sums and fuse multiplications with additions. Other options go to numba.

    Numba refreshes a cached kernel only when its own file changes, so keep a kernel in one file
    with those that it calls.
    """
    options = {"error_model": "numpy", "nogil": True, **options}
    if reorder:
        options["fastmath"] = _REORDER

    def compile_lazily(function: Function) -> Function:
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            dispatcher = numba.njit(**options)(function)
        _notice.kernels.add(id(dispatcher))
        return cast(Function, dispatcher)

    return compile_lazily


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once a process, when a kernel is missing from the cache."""

    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self.given = False

    def on_start(self, started: Any) -> None:
        if not self.given and id(started.data["dispatcher"]) in self.kernels:
            self.given = True
            logging.getLogger("ellida").warning("Compiling kernels. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)
