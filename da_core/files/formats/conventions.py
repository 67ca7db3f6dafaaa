"""What netCDF's attributes say about stored values: gaps, packing, and text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.files.stored import as_text

ATTRIBUTES = ("units", "_FillValue", "missing_value", "scale_factor", "add_offset")
_NEVER_WRITTEN = 9.969209968386869e36


def plain_attribute(value: Any) -> Any:
    """An attribute, with bytes turned into text."""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def decoded(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """Stored values as they are meant: NaN in gaps, unpacked, and characters joined to words."""
    if values.dtype == "S1" and values.ndim > 1 and values.size:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    if values.dtype.kind in "SO":
        return as_text(values)
    if values.dtype.kind not in "iuf":
        return values
    gaps = values == _NEVER_WRITTEN if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    for name in ("_FillValue", "missing_value"):
        if name in attributes:
            gaps = gaps | np.isin(values, np.asarray(attributes[name]).astype(values.dtype))
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.asarray(attributes.get("scale_factor", 1.0), float).item()
        offset = np.asarray(attributes.get("add_offset", 0.0), float).item()
        values = values.astype(float) * scale + offset
    return np.where(gaps, np.nan, values) if gaps.any() else np.asarray(values)
