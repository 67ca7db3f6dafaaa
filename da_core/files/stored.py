"""An array in a binary file, described before it is read."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

Index: TypeAlias = tuple[slice, ...]


@attrs.frozen(eq=False)
class Stored:
    """An array whose size can be checked before any of it is in memory.

    Args:
        shape: Its shape.
        dtype: Its type in the file.
        source: From slices of the leading axes to the library's values there.
        dimensions: The names of its axes, if the format has them.
        attributes: What the file says about it, such as `units`.
        whole: Whether reading any of it unpacks all of it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    source: Callable[[Index], Any]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = attrs.field(factory=dict)
    whole: bool = False

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        """An array that is already in memory."""
        return cls(values.shape, values.dtype, values.__getitem__)

    def read(self, index: Index = ()) -> NDArray[Any]:
        """The values at slices of the leading axes, by default all. Text comes as NumPy strings."""
        with warnings.catch_warnings(action="ignore"):
            values = np.asarray(self.source(index))
        if values.dtype.kind not in "SO":
            return values
        text = [w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in values.flat]
        return np.array(text, dtype=str).reshape(values.shape)

    @property
    def size(self) -> int:
        """The bytes that it takes in memory, with numbers as float64."""
        return math.prod(self.shape) * max(self.dtype.itemsize, 8)

    @property
    def numeric(self) -> bool:
        """Whether it holds real numbers."""
        return self.dtype.kind in "biuf"

    def text(self, attribute: str) -> str:
        """An attribute as text, which is empty if there is none."""
        return str(self.attributes.get(attribute, ""))
