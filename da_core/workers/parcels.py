"""Packing a model or an operator, so that a worker on any machine can load it."""

import io
import pickle
import sys
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from da_core.arrays import Array
from da_core.errors import InputError
from da_core.programs.program import RunsPrograms
from da_core.workers.tasks import Shared


def packed(component: object) -> Shared | None:
    """`None` if an outside program is anywhere in it: its runs are sent, and it stays here."""
    content = io.BytesIO()
    try:
        _Pickler(content).dump(component)
    except _HoldsProgram:
        return None
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{type(component).__name__} cannot be sent to workers: {error}. Leave that part out "
            "in the class's __getstate__, and make it again when it is first needed."
        ) from None
    installed = sys.prefix, sys.base_prefix
    folders = [str(Path(f).absolute()) for f in sys.path if not str(f).startswith(installed)]
    return Shared(pickle.dumps(_Parcel(content.getvalue(), folders)))


class _HoldsProgram(Exception):
    pass


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, RunsPrograms):
            raise _HoldsProgram
        if type(part).__name__ == "SuperLU":
            return _Factors, (part.L, part.U, part.perm_r.copy(), part.perm_c.copy())
        return super().reducer_override(part)


class _Parcel:
    """Unpickles as its content. The user's own modules may lie in the sender's `folders`."""

    def __init__(self, content: bytes, folders: list[str]) -> None:
        self._arguments = content, folders

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, self._arguments


def _opened(content: bytes, folders: list[str]) -> Any:
    sys.path += [folder for folder in folders if folder not in sys.path]
    return pickle.loads(content)


class _Factors:
    """Stands for the result of SciPy's `splu`, which cannot be pickled: P_r A P_c = L U."""

    def __init__(self, lower: Any, upper: Any, rows: Any, columns: Any) -> None:
        from scipy.sparse.linalg import splu

        self.L, self.U, self.perm_r, self.perm_c = lower, upper, rows, columns
        self.shape, self.nnz = lower.shape, lower.nnz + upper.nnz
        self._triangles = [splu(t, "NATURAL", diag_pivot_thresh=0) for t in (lower, upper)]

    def solve(self, rhs: Array, trans: str = "N") -> Any:
        way = 1 if trans == "N" else -1
        first, last = (self.perm_r, self.perm_c)[::way]
        solution = np.empty_like(rhs)
        solution[first] = rhs
        for triangle in self._triangles[::way]:
            solution = triangle.solve(solution, trans)
        return solution[last]
