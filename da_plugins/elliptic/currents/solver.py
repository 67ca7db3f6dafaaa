"""The resistances of a survey for any ground, and their derivatives.

For a profile, a cosine transform across the line gives −∇·(σ∇ũ) + k²σũ = δ for each wavenumber k,
and the potential is a weighted sum of the ũ (the 2.5-D model). In three dimensions there is one
problem, with k = 0.

A grid cannot follow the potential's singularity at a source, but the error that this causes is
almost the same share of a reading in any ground. So each reading is scaled to be exact in uniform
ground, where the singularity is removed in closed form.
"""

import numpy as np
from scipy import sparse

from da_core import Array, FilterError
from da_plugins.elliptic.currents.dissection import Dissection, Factors
from da_plugins.elliptic.currents.elements import Elements
from da_plugins.elliptic.currents.grid import Grid
from da_plugins.elliptic.currents.uniform import point_sources, relief_effect
from da_plugins.elliptic.currents.wavenumbers import wavenumbers
from da_plugins.elliptic.fem.kernels import sensitivities
from da_plugins.elliptic.fem.system import Sparse
from da_plugins.elliptic.surveys.layout import terms_of

_LARGEST_LOG = 100.0
_TOLERANCE = {1: 3e-3, 2: 3e-4}  # of the sum over wavenumbers, for each degree


class Solver:
    """Resistances for the conductivities exp(expand @ state) of the grid's cells.

    `slack` widens the tolerance of the sum over wavenumbers, for readings that are used in ratios.

    Attributes:
        elements: The finite elements.
        wavenumbers: Those of the plane problems.
        table: The potentials between all electrodes for 1 S/m. A better solver's may be given.
        uniform: The resistances for 1 S/m.
        sizes: For each, the sum of the sizes of its potentials.
        cancellation: That sum over the size of the resistance.
    """

    def __init__(
        self,
        grid: Grid,
        degree: int,
        expand: Sparse,
        table: Array | None = None,
        slack: float = 1.0,
    ) -> None:
        elements, survey = Elements(grid, degree), grid.survey
        numbers, self._waves = waves_for(grid, degree, slack)
        self.elements, self.wavenumbers = elements, numbers
        self._dofs, self._blocks = elements.dofs, elements.matrices(numbers, _lumping(grid, degree))
        self._order = Dissection(grid.shape, elements.dofs, *elements.at(grid.electrodes))
        self.expand = sparse.csr_array(expand)
        self._last: tuple[bytes, Array, Factors] | None = None

        sources, probes, signs = terms_of(survey)
        keys = np.minimum(sources, probes) * len(grid.electrodes) + np.maximum(sources, probes)
        used, terms = np.unique(keys, return_inverse=True)
        self._pairs = np.array(np.divmod(used, len(grid.electrodes)), np.uint32)
        self._terms = terms.reshape(-1, 4).astype(np.uint32)

        coarse, factors = self._solved(np.zeros(self.expand.shape[1]))
        if table is None:
            table = point_sources(grid)
            if np.ptp(grid.top):
                table += relief_effect(elements, numbers, self._waves, self._order.fields(factors))
        self.table: Array = table
        exact = (table + table.T)[sources, probes] / 2
        self.uniform: Array = (signs * exact).sum(axis=1)
        self.sizes: Array = np.abs(signs * exact).sum(axis=1)
        self.cancellation: Array = 1 / np.maximum(np.abs(self.uniform) / self.sizes, 1e-12)
        with np.errstate(all="ignore"):
            whole = (self.uniform / (signs * coarse).sum(axis=1))[:, None]
        # A reading that almost cancels has no ratio to speak of, so its terms are scaled apart.
        steady = (np.abs(whole - 1) < 0.25) & (self.cancellation < 1e5)[:, None]
        self._weights = signs * np.where(steady, whole, exact / coarse)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_last": None}

    def resistances(self, state: Array) -> Array:
        """The readings of one state. They are NaN if it is too wild to solve for."""
        logs = self.expand @ state
        if np.ptp(logs) == 0 and abs(logs[0]) < _LARGEST_LOG:
            return np.asarray(self.uniform * np.exp(-logs[0]))
        try:
            return np.asarray((self._weights * self._solved(state)[0]).sum(axis=1))
        except FilterError:
            return np.full(len(self._terms), np.nan)

    def potentials(self, state: Array) -> Array:
        """The solutions for a unit load at each electrode: (wavenumbers, unknowns, electrodes)."""
        return self._order.fields(self._solved(state)[1])

    def derivatives(self, state: Array, scales: Array) -> Array:
        """The derivatives of the resistances, each times its scale: (state, readings)."""
        fields, expand = self.potentials(state), self.expand
        shares = -expand.data * np.exp(expand @ state).repeat(np.diff(expand.indptr))
        return sensitivities(
            *(self._dofs, self._blocks, self._waves, fields, fields, self._pairs),
            *(expand.indptr.astype(np.intp), expand.indices.astype(np.intp), shares),
            *(len(state), self._terms, self._weights * scales[:, None]),
        )

    def _solved(self, state: Array) -> tuple[Array, Factors]:
        """Each reading's four potentials, and the factors.

        The last state's are kept, since an iterated scheme wants its readings and its Jacobian.
        """
        key, last = state.tobytes(), self._last
        if last is None or last[0] != key:
            last = self._last = None  # So that two states' factors are never held at once.
            logs = self.expand @ state
            if not np.abs(logs).max() < _LARGEST_LOG:
                raise FilterError(
                    f"a log conductivity of {logs[np.argmax(np.abs(logs))]:.3g} is out of range. "
                    "Narrow the prior, or raise the noise."
                )
            tables, factors = self._order.factorize(self._blocks, np.exp(logs))
            potentials = self._waves @ tables[:, self._pairs[0], self._pairs[1]]
            last = self._last = key, potentials[self._terms], factors
        return last[1], last[2]


def _lumping(grid: Grid, degree: int) -> float:
    """The blend of quadrature rules for which a source disturbs its neighbours least.

    degree / (degree + 1) raises the order of accuracy by two (Ainsworth and Wajid, 2010). With one
    cell between electrodes, 0.87 cancels the error at the next one, on a line over uniform ground.
    """
    return float(np.interp(grid.refine, [1, 2], [0.87, degree / (degree + 1)]))


def waves_for(grid: Grid, degree: int, slack: float = 1.0) -> tuple[Array, Array]:
    """The wavenumbers, and the weights of their solutions for a unit load."""
    if len(grid.shape) == 3:
        return np.zeros(1), np.ones(1)
    survey = grid.survey
    sources, probes, signs = terms_of(survey)
    apart = np.linalg.norm(survey.electrodes[sources] - survey.electrodes[probes], axis=2)
    nearest, farthest = apart[signs != 0].min(), apart[signs != 0].max()
    # Layers act as images of the source beyond the electrodes. A lone potential feels them most.
    farthest = np.hypot(farthest, 2 * grid.cover.max())
    farthest *= 30 if (np.count_nonzero(signs, axis=1) == 1).any() else degree + 1
    numbers, weights = wavenumbers(nearest, farthest, slack * _TOLERANCE[degree])
    return numbers, weights / 2


def solver_bytes(grid: Grid, degree: int) -> int:
    """About the most memory that a `Solver` holds at once, without the Jacobian."""
    nodes = sorted(degree * cells + 1 for cells in grid.shape)
    unknowns, cut = int(np.prod(nodes)), int(np.prod(nodes[:-1]))
    matrices = 2 * int(np.prod(grid.shape)) * (degree + 1) ** (2 * len(nodes))
    factors = unknowns * (100 if len(nodes) == 2 else 22 * cut**0.5)
    fronts = 4 * (2 * cut + len(grid.electrodes)) ** 2
    each = matrices + factors + fronts + unknowns * len(grid.electrodes)
    return int(8 * len(waves_for(grid, degree)[0]) * each)
