"""Putting a result together in memory."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from da_core.interfaces.recorder import Recorder
from da_core.loop.blocks import Block, Table
from da_core.loop.summary import summary

if TYPE_CHECKING:
    import xarray as xr


def assemble(
    frame: "xr.Dataset", blocks: list[Block], recorders: Sequence[Recorder]
) -> "xr.Dataset":
    """A frame, with the cycles of `blocks` and their summary."""
    joined = Table(blocks, frame.sizes["sensor"]).join(blocks)
    result = frame.assign({name: tuple(value) for name, value in joined.items()})
    return result.assign({name: tuple(value) for name, value in summary(result, recorders).items()})
