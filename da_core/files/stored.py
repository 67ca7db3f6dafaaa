"""An array in a binary file, described before it is read."""

import math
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
        read: From slices of the leading axes to the values there; `()` gives them all.
        dimensions: The names of its axes, if the format has them.
        attributes: What the file says about it, such as `units`.
        whole: Whether reading any of it unpacks all of it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = attrs.field(factory=dict)
    whole: bool = False

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        """An array that is already in memory."""
        return cls(values.shape, values.dtype, lambda index: np.asarray(values[index]))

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


def as_text(values: NDArray[Any]) -> NDArray[np.str_]:
    """An array of bytes or of Python strings as one of NumPy strings."""
    words = [w.decode("utf-8", "replace") if isinstance(w, bytes) else str(w) for w in values.flat]
    return np.array(words, dtype=str).reshape(values.shape)
