"""How well a few members find the leading directions, beside the Davis-Kahan bound."""

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, Covariance, Cycle, InputError, Observation, Outputs, Prior, fields
from da_plugins.lowrank.diagnostics.schedule import Scheduled, checked, present
from da_plugins.lowrank.diagnostics.spectra import SPACES, Eigenpairs, spectral_gaps
from da_plugins.lowrank.gramians import gramians
from da_plugins.lowrank.whitening import WhiteningChoice, check_whitening

if TYPE_CHECKING:
    import xarray as xr

_MOST_GROUPS = 10


def davis_kahan(reference: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    """The error of an estimated Gramian's leading subspace, and its bound, for ranks 1 … size − 1.

    With projectors P and P̂ on the two subspaces, the error is ‖P (I − P̂)‖_F. The bound is
    √2 ‖reference − estimate‖_F over the reference's spectral gap, and infinite if there is none.
    Le Provost et al. (2022) state it without the √2, which diag(1, 0) and diag(0.49, 0.51) violate.
    """
    first = _symmetric(reference, "the reference Gramian", "size")
    second = _symmetric(estimate, "the estimated Gramian", len(first))
    return _compared(first, Eigenpairs.of(first), second)


def subspace_errors(
    ensemble: ArrayLike,
    observation: Observation,
    members: int,
    whitening: WhiteningChoice = "diagonal",
) -> dict[str, tuple[Array, Array]]:
    """`davis_kahan` for a group of `members` against the whole ensemble, in "state" and "sensor".

    Errors and bounds are means over up to ten separate groups. With diagonal whitening a group
    uses its own spread, as a filter of that size must.
    """
    return _errors(checked(ensemble), present(observation), _sizes([members]), whitening)[0]


def _errors(
    ensemble: Array, observation: Observation, sizes: tuple[int, ...], whitening: WhiteningChoice
) -> list[dict[str, tuple[Array, Array]]]:
    if max(sizes) >= len(ensemble):
        raise InputError(
            f"a group of {max(sizes)} members cannot be judged against an ensemble of only "
            f"{len(ensemble)}. Use smaller groups, or an ensemble several times as large."
        )
    references = [(g, Eigenpairs.of(g)) for g in gramians(ensemble, observation, whitening)]
    results = []
    for size in sizes:
        starts = range(0, len(ensemble) - size + 1, size)[:_MOST_GROUPS]
        groups = [_of_group(ensemble, start, size, observation, whitening) for start in starts]
        result = {}
        for index, space in enumerate(SPACES):
            error, bound = np.mean([_compared(*references[index], g[index]) for g in groups], 0)
            result[space] = error, bound
        results.append(result)
    return results


def _of_group(
    ensemble: Array, start: int, size: int, observation: Observation, whitening: WhiteningChoice
) -> tuple[Array, Array]:
    if whitening != "ensemble":
        return gramians(ensemble[start : start + size], observation, whitening)
    # There is a coordinate for each member, so the group keeps those of the whole ensemble.
    state, sensor = gramians(np.roll(ensemble, -start, axis=0), observation, whitening, size)
    return np.roll(state, start, axis=(0, 1)), sensor


def _compared(reference: Array, pairs: Eigenpairs, estimate: Array) -> tuple[Array, Array]:
    overlaps = (pairs.modes @ Eigenpairs.of(estimate).modes.T) ** 2
    # Entry (r − 1, r) sums the overlaps of the first r modes with all but the estimate's first r.
    leaks = overlaps.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    gaps = spectral_gaps(pairs.values)
    change = math.sqrt(2) * np.linalg.norm(reference - estimate)
    bound = np.divide(change, gaps, out=np.full(len(gaps), np.inf), where=gaps > 0)
    return np.sqrt(leaks.diagonal(1)), bound


def _symmetric(value: ArrayLike, name: str, size: int | str) -> Array:
    matrix = fields.array(value, name, size, size)
    if len(matrix) != len(matrix.T) or abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
        raise InputError(f"{name} must be a symmetric matrix.")
    return matrix


def _sizes(value: Any) -> tuple[int, ...]:
    sizes = tuple(value) if isinstance(value, list | tuple | np.ndarray) else (value,)
    if not sizes or not all(isinstance(size, Integral) and int(size) >= 2 for size in sizes):
        raise InputError(f"members must be whole numbers of at least 2, not {value!r}.")
    return tuple(map(int, sizes))


@attrs.frozen(eq=False)
class SubspaceError(Scheduled):
    """Records how far a small group's leading subspaces are from the whole forecast's.

    It adds `state_subspace_error` and its Davis-Kahan bound `state_subspace_bound`, over (time,
    group_size, subspace_rank), and the same for `sensor`. Use it on a run with many members.

    Args:
        members: The sizes of the groups. Each is below that of the ensemble.
        ranks: Record the subspaces of rank 1 to this.
        whitening: As for the LREnKF.
        every: Record after this many cycles. Those between hold NaN.
        times: Instead, record the cycles at these times.
    """

    members: tuple[int, ...] = attrs.field(default=(5,), converter=_sizes)
    ranks: int = attrs.field(default=5, validator=fields.count(at_least=1))
    whitening: str | Covariance | Prior = attrs.field(default="diagonal", validator=check_whitening)

    def record(self, cycle: Cycle) -> Outputs:
        if not self._due(cycle):
            return {}
        by_size = _errors(cycle.forecast, present(cycle.observation), self.members, self.whitening)
        outputs = {}
        for space in SPACES:
            found = np.array([result[space] for result in by_size])[:, :, : self.ranks]
            padded = np.full((len(by_size), 2, self.ranks), np.nan)
            padded[:, :, : found.shape[2]] = found
            for index, kind in enumerate(("error", "bound")):
                dims = "group_size", "subspace_rank"
                outputs[f"{space}_subspace_{kind}"] = dims, padded[:, index]
        return outputs

    def summarize(self, result: "xr.Dataset") -> Outputs:
        self._warn_of_gaps(result)
        return {
            "group_size": ("group_size", np.array(self.members)),
            "subspace_rank": ("subspace_rank", np.arange(1, self.ranks + 1)),
        }
