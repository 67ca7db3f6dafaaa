"""Results as netCDF files."""

import os
import shlex
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.errors import EllidaWarning, InputError
from da_core.files.durable import through_draft
from da_core.files.formats.hdf5 import HeapCheckedFile
from da_core.files.versions import check_version
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.scheme import AnalysisScheme
from da_core.results.assembly import assemble, conclude
from da_core.results.blocks import Block, JoinedShape
from da_core.results.checkpoints import Checkpoints
from da_core.results.frame import FORMAT_VERSION
from da_core.results.smoothed_rows import on_time
from da_core.verdict.judgement import JUDGED, as_attributes, judge

if TYPE_CHECKING:
    import xarray as xr

_AS_STORED: Any = {"engine": "h5netcdf", "decode_times": False, "phony_dims": "sort"}
_BYTES_IN_A_WRITE = 4_000_000
_BLOCKS_IN_A_WRITE = 500


def load_result(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a saved result. Its arrays are read when they are used.

    For a run that was stopped, this gives the cycles up to its last checkpoint, with the status
    `"incomplete"`. A result that was stored with no verdict gets one here.

    Returns an `xarray.Dataset`, as `run` does.

    >>> from da_core import Experiment, run
    >>> _ = run(Experiment.load("lorenz.l63", {"twin.stop": 1.0, "window": [0.0, 1.0]}), "l63.nc")
    >>> with load_result("l63.nc") as result:
    ...     result.attrs["status"], result["mean"].shape
    ('done', (4, 3))
    """
    import xarray as xr

    path = Path(path)
    checkpoints = Checkpoints(path.with_suffix("") if path.suffix == ".partial" else path)
    if not path.is_file():
        if checkpoints.exists():
            checkpoints.open()
            if checkpoints.cycles:
                return assemble(checkpoints.state()[0], list(map(on_time, checkpoints.blocks())))
        command = f"ellida run … --out {shlex.quote(str(path))}"
        raise InputError(f"there is no result {path}. Write one with `{command}`.")
    if checkpoints.is_newer_than(path):
        text = f"{path} is older than the unfinished run in {checkpoints.folder}, which opens too."
        warnings.warn(text, EllidaWarning, stacklevel=2)
    try:
        _read_text(path)
        result = xr.open_dataset(path, **_AS_STORED)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} is not a whole netCDF-4 file ({error}). Give a file that `ellida run` wrote."
        ) from None
    try:
        version = np.asarray(result.attrs.get("format_version")).tolist()
        check_version(version, FORMAT_VERSION, path, "result")
    except InputError:
        result.close()
        raise
    if "verdict" not in result.attrs and JUDGED.issubset(result.variables):
        result.attrs |= as_attributes(judge(result))
    return result


def _read_text(path: Path) -> None:
    """Read all that lies in heaps through the guard, since HDF5 may hang on a damaged one."""
    import h5py

    with HeapCheckedFile(path) as file, h5py.File(file, "r") as root:
        for item in (root, *(root[name] for name in root)):
            dict(item.attrs)
            if isinstance(item, h5py.Dataset) and item.dtype.kind == "O":
                _ = item.fillvalue, item[()]


def write_result(
    path: Path,
    frame: "xr.Dataset",
    blocks: Callable[[], Iterable[Block]],
    recorders: Sequence[Recorder],
    scheme: AnalysisScheme,
    draft: Path,
) -> None:
    """Join blocks into one file, holding only a few of them at a time."""
    import h5netcdf
    import xarray as xr

    table = JoinedShape(blocks(), frame.sizes["sensor"])
    names, times = [name for name in table.names if name != "time"], table.times()
    size = sum(table.dtype(name).itemsize * int(np.prod(table.shape(name))) for name in names)

    with through_draft(draft, path):
        draft.unlink(missing_ok=True)
        _reserve(draft.parent, size + frame.nbytes + 2 * times.nbytes + 200_000)
        frame.assign_coords(time=times).to_netcdf(draft, engine="h5netcdf")
        with h5netcdf.File(draft, "a") as file:
            for dim in sorted(table.sizes.keys() - file.dimensions):
                file.dimensions[dim] = table.sizes[dim]
            for name in names:
                is_flag = table.dtype(name).kind == "b"
                dtype = np.int8 if is_flag else table.dtype(name)
                stored = file.create_variable(name, table.dims(name), dtype)
                if is_flag:  # netCDF has no booleans; this is how xarray marks them.
                    stored.attrs["dtype"] = "bool"
            row = 0
            for joined in map(table.join, _batches(blocks())):
                rows = slice(row, row := row + len(joined["time"].values))
                for name in names:
                    if joined[name].values.size:
                        stored = file[name]
                        stored[rows] = joined[name].values.astype(stored.dtype, copy=False)
        with xr.open_dataset(draft, cache=False, **_AS_STORED) as result:
            _, figures, verdict = conclude(result, recorders, scheme)
        extra = xr.Dataset(figures, attrs=verdict)
        _reserve(draft.parent, extra.nbytes + 100_000)
        extra.to_netcdf(draft, mode="a", engine="h5netcdf")


def _reserve(folder: Path, size: int) -> None:
    """Meet a full disk here, as a plain error: HDF5 does not always survive one."""
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)


def _batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    batch: list[Block] = []
    size = 0
    for block in blocks:
        batch.append(block)
        size += sum(values.nbytes for _, values in block.values())
        if size > _BYTES_IN_A_WRITE or len(batch) == _BLOCKS_IN_A_WRITE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
