"""Numba kernels that are compiled once, cached, and still run from a read-only install."""

import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

from da_core.small_matrices import small_cholesky, small_product

__all__ = ["kernel", "small_cholesky", "small_product"]

Function = TypeVar("Function", bound=Callable[..., Any])

# The fast-math flags that let sums vectorize. "nnan" and "ninf" stay off: with them the compiler
# may drop the NaN and infinity that mark a failed member.
_REORDER = {"reassoc", "contract", "nsz"}

# Numba has its own versions of these libraries' functions, and its cache notes its own version.
_BUILT_IN = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}


def kernel(*, reorder: bool = False, **options: Any) -> Callable[[Function], Function]:
    """Compile the decorated function with `numba.njit`, on its first call.

    Division by zero gives infinity or NaN, as in NumPy. `reorder=True` lets the compiler reorder
    sums and fuse multiplications with additions. Other options go to numba. Python's other threads
    run meanwhile, unless `nogil=False`, which saves a short kernel some time.

    The compiled code is cached. It is compiled again after a change to the kernel, or to a
    function or constant that it uses, in whichever file that is.
    """
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
    if reorder:
        options["fastmath"] = _REORDER

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)
        # With no folder to write in, each process compiles for itself.
        with contextlib.suppress(RuntimeError):
            dispatcher._cache = _Cache(function, dispatcher)
        _notice.kernels.add(id(dispatcher))
        return cast(Function, dispatcher)

    return compile_lazily


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, which watches only the kernel's own file, keyed also by what it uses."""

    def __init__(self, function: Callable[..., Any], dispatcher: Any) -> None:
        super().__init__(function)
        self._dispatcher = dispatcher

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        digest = hashlib.sha256(b"\0".join(_ingredients(self._dispatcher, set())))
        return (*super()._index_key(signature, codegen), digest.digest())


def _ingredients(value: Any, seen: set[int]) -> Iterator[bytes]:
    """All that the compiler would take from `value`: constants, code, options and source files."""
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.dtype | numba.types.Type):
        yield repr(value).encode()
    elif isinstance(value, tuple | set | frozenset):
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from _ingredients(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code
        yield from _ingredients((value.co_names, value.co_consts), seen)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        yield from _ingredients(tuple(getattr(value, "targetoptions", {}).items()), seen)
        plain = inspect.unwrap(value)
        module = sys.modules.get(getattr(plain, "__module__", None) or "")
        if module is None or module.__name__.partition(".")[0] in _BUILT_IN:
            return
        yield _source_digest(getattr(module, "__file__", None) or "")
        if isinstance(plain, FunctionType):
            yield from _ingredients((plain.__code__, plain.__defaults__, *_used(plain)), seen)
        # What is not itself compiled may stand for an overload, which its module defines.
        if plain is value and id(module) not in seen:
            seen.add(id(module))
            functions = [f for f in vars(module).values() if isinstance(f, FunctionType)]
            yield from _ingredients(
                tuple(f for f in functions if f.__module__ == module.__name__), seen
            )


def _used(function: FunctionType) -> list[Any]:
    """What a function names: in its closure, among its globals, and within modules there."""
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = sorted({name for code in codes for name in code.co_names})
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for module in used:
        if isinstance(module, ModuleType) and module not in opened:
            opened.add(module)
            if module.__name__.partition(".")[0] not in _BUILT_IN:
                used += [getattr(module, name, None) for name in names]
    return used


@functools.cache
def _source_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # A notebook's cell has no file.
        return b""


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once a process, when a kernel is missing from the cache.

    It also holds the garbage collector off meanwhile, which would take a tenth of the time.
    """

    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self.given = False
        self._paused_for: Any = None

    def on_start(self, started: Any) -> None:
        if id(dispatcher := started.data["dispatcher"]) not in self.kernels:
            return
        if not self.given:
            self.given = True
            logging.getLogger("ellida").warning("Compiling kernels. Later runs reuse them.")
        if gc.isenabled():
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


_notice = _Notice()
event.register("numba:compile", _notice)
