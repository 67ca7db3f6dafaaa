"""netCDF files, whose values the netCDF4 library unpacks and masks."""

import math
import mmap
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from da_core.files import limits
from da_core.files.stored import Index, Stored

_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def open_classic(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The variables of a netCDF-3 file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if _promised_size(content) > len(content):
            raise ValueError("its last values are missing")
    try:
        return open_netcdf(path, stack)
    except UnicodeDecodeError:  # SciPy writes names in Latin-1, and only SciPy reads those.
        import xarray as xr

        limits.check_size(
            str(path), path.stat().st_size, limits.ARRAY_BYTES, "Give it ASCII names."
        )
        raw: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_coords"), False)
        with xr.open_dataset(path, engine="scipy", **raw) as original:
            path = Path(stack.enter_context(TemporaryDirectory()), "copy.nc")
            original.to_netcdf(path, format="NETCDF3_64BIT", engine="netcdf4")
        return open_netcdf(path, stack)


def _promised_size(content: mmap.mmap) -> int:
    """Where the header says that the last value ends.

    The library reads zeros from a file that was cut off. It also trusts the header's counts, and a
    damaged one takes all the memory; here that runs past the end, and raises.
    """
    version = content.read(4)[3]
    wide = 8 if version == 5 else 4

    def skip(size: int) -> None:
        content.seek(size + -size % 4, 1)

    def count(width: int = wide) -> int:
        skip(width)
        return int.from_bytes(content[content.tell() - width : content.tell()])

    def entries() -> Iterator[None]:
        skip(4)
        for _ in range(count()):
            skip(count())
            yield

    def attributes() -> None:
        for _ in entries():
            skip(_TYPE_SIZES[count(4)] * count())

    records, lengths = count(), [count() for _ in entries()]  # The records' axis has length 0.
    attributes()
    fixed, in_record = list[tuple[int, int]](), list[tuple[int, int]]()
    for _ in entries():
        shape = [lengths[count()] for _ in range(count())]
        attributes()
        size = _TYPE_SIZES[count(4)] * math.prod(filter(None, shape))
        skip(wide)
        (in_record if 0 in shape else fixed).append((count(4 if version == 1 else 8), size))
    stride = sum(size + -size % 4 * (len(in_record) > 1) for _, size in in_record)
    last = [(start + (records - 1) * stride, size) for start, size in in_record if records]
    return max(map(sum, fixed + last), default=0)


def open_netcdf(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The numbers and text of a sound file. A variable in a group is called "group/name"."""
    import netCDF4

    def variables(group: Any) -> Iterator[tuple[str, Stored]]:
        for variable in group.variables.values():
            if variable.dtype is str or not isinstance(variable.datatype, netCDF4.VLType):
                yield _full_name(variable), _stored(variable, netCDF4.default_fillvals["f8"])
        for inner in group.groups.values():
            yield from variables(inner)

    return dict(variables(stack.enter_context(netCDF4.Dataset(path.absolute()))))


def _full_name(item: Any) -> str:
    return f"{item.group().path}/{item.name}".lstrip("/")


def _stored(variable: Any, never_written: float) -> Stored:
    attributes = vars(variable)
    # The last axis of an array of characters runs along each word.
    axes = variable.ndim - (variable.dtype == "S1" and variable.ndim > 1)
    # The library ignores a double mark on single values, and the default one beside a _FillValue.
    marks = np.ravel(attributes.get("missing_value", []))
    marks = np.append(marks if marks.dtype.kind == "f" else [], never_written)
    packed = "scale_factor" in attributes or "add_offset" in attributes

    def read(index: Index) -> Any:
        values = variable[index or ...]
        if variable.dtype is str or variable.dtype.kind == "S":
            values = np.asarray(np.ma.filled(values, b""), order="C")
            return values.view(f"S{values.shape[-1]}")[..., 0] if values.ndim > axes else values
        gaps, values = np.ma.getmaskarray(values), np.ma.getdata(values)
        if values.dtype.kind == "f" and not packed:
            gaps = gaps | np.isin(values, marks.astype(values.dtype))
        return np.where(gaps, np.nan, values) if values.dtype.kind != "V" and gaps.any() else values

    dimensions = tuple(map(_full_name, variable.get_dims()))
    dtype = np.dtype(object if variable.dtype is str else variable.dtype)
    return Stored(variable.shape[:axes], dtype, read, dimensions[:axes], attributes)
