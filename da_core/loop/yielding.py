"""The names that the core added after its first release, which give way to a user's own.

Blocks hold such a variable as `core/NAME`, which no component can name an output. In a result it
is `NAME` if that is free, and `ellida_NAME` if it is not.
"""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, TypeVar

from da_core.errors import InputError
from da_core.loop.blocks import Block

if TYPE_CHECKING:
    import xarray as xr

Made = TypeVar("Made")

MARK = "core/"
_ASIDE = "ellida_"


class Claimed(Exception):
    """A recorder's summary wants a name that a yielding variable already has."""


def free_name(name: str, taken: Collection[object]) -> str:
    return _ASIDE + name if name in taken else name


def ours(result: "xr.Dataset", name: str) -> str:
    """What the core's variable of this name is called in a result."""
    return _ASIDE + name if _ASIDE + name in result.variables else name


def renamed(block: Block, names: dict[str, str]) -> Block:
    return {names.get(name, name): values for name, values in block.items()}


def with_free_names(
    names: Iterable[str], taken: Iterable[object], make: Callable[[dict[str, str]], Made]
) -> Made:
    """Call `make` with the final name of each marked one of `names`, until none is `Claimed`."""
    names = list(names)
    used = {*taken, *names}
    while True:
        marked = (name for name in names if name.startswith(MARK))
        try:
            return make({name: free_name(name.removeprefix(MARK), used) for name in marked})
        except Claimed as claim:
            if used.issuperset(claim.args):
                raise InputError(
                    f'a recorder returns "{claim.args[0]}", a name that is taken.'
                ) from None
            used.update(claim.args)
