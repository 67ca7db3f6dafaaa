"""What a plane model misses: ground that varies beside the line, and misplaced electrodes.

Both count as errors that the readings share (the approximation error of Kaipio and Somersalo). To
first order they are linear in the unknown departures, so each has a covariance F Fᵀ.

The departure beside the line is a random field in three dimensions, given that it is 0 in the
section. Its effect needs the potentials beside the line. They are sums of the plane solutions that
the solver has already, with other weights, so they hold for the ground as it is now estimated.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import k0, k1

from da_core import Array
from da_plugins.elliptic.currents.grid import Grid
from da_plugins.elliptic.currents.patches import Patches
from da_plugins.elliptic.currents.solver import Solver
from da_plugins.elliptic.surveys.layout import FieldSurvey, terms_of

_WIDENING = 0.6  # Each slab beside the line is wider than the last by this share.
# The usual sizes in the field, which the readings scale together. They were chosen on simulated
# surveys and on a slag dump. The first is the topsoil, and the last is in electrode spacings.
BESIDE = (
    Patches(0.3, 0.6, 0.6, 0.5),
    Patches(0.35, 1.3, 1),
    Patches(0.35, 3, 2),
    Patches(0.2, 8, 4),
)
MISPLACED = 0.045  # An uneven patch of soil at an electrode acts as a move of it, too.
_NEGLIGIBLE = 1e-3  # This share of a reading's variance may be dropped.


def approximation_error(solver: Solver, state: Array) -> Array:
    """F for ln abs(resistance) in the field."""
    grid = solver.elements.grid
    factor = MISPLACED * misplacement(grid.survey)
    if grid.survey.dimensions == 2:
        aside = effect_of(BESIDE, grid, *sensitivities(solver, state))
        factor = np.hstack([factor, aside], dtype=np.float32)
    return compressed(factor)


def compressed(factor: NDArray[np.floating]) -> Array:
    """Nearly the same F Fᵀ, with no more columns than there are readings."""
    if factor.shape[1] <= len(factor):
        return factor.astype(np.float64)
    sizes = np.linalg.norm(factor, axis=1)[:, None]
    units = (factor / np.maximum(sizes, 1e-30)).astype(np.float32, copy=False)
    order = np.argsort(shares := np.einsum("ij,ij->j", units, units) / len(units))
    units = units.take(np.sort(order[np.cumsum(shares[order]) > _NEGLIGIBLE]), axis=1)
    root, order, rank, _ = lapack.spstrf(units @ units.T, _NEGLIGIBLE, lower=True)
    return np.asarray(sizes * np.tril(root)[np.argsort(order), :rank], np.float64)


def core_axes(grid: Grid) -> list[Array]:
    """The centres of the core's cells along each axis."""
    return [(t[1:] + t[:-1])[part] / 2 for t, part in zip(grid.ticks, grid.core, strict=True)]


def effect_of(
    patches: Sequence[Patches], grid: Grid, y: Array, slopes: NDArray[np.float32]
) -> NDArray[np.float32]:
    """F, (readings, modes), of the sum of these fields beside the line. See `sensitivities`."""
    spacing, (x, z) = grid.survey.spacing, core_axes(grid)
    factors = []
    for each in patches:
        along, down = (root.astype(np.float32) for root in each.roots([x, z], spacing))
        aside = (each.std * each.root_beside(y, spacing)).astype(np.float32)
        modes = (slopes.reshape(-1, len(z)) @ down).reshape(len(slopes), len(y), -1)
        modes = (aside.T @ modes).reshape(-1, len(x), down.shape[1]).swapaxes(1, 2)
        factors.append((modes.reshape(-1, len(x)) @ along).reshape(len(slopes), -1))
    return np.hstack(factors)


def sensitivities(solver: Solver, state: Array) -> tuple[Array, NDArray[np.float32]]:
    """The distances y of slabs beside the line, and ∂ln(resistance) / ∂ln(resistivity) in them.

    The latter is (readings, slabs, x, depth), for the grid's core on both sides of the line.
    """
    elements, numbers = solver.elements, solver.wavenumbers
    grid, survey = elements.grid, elements.grid.survey
    cells = np.arange(math.prod(grid.shape)).reshape(grid.shape)[grid.core]
    areas, shapes = elements.centres(cells.ravel())
    plane = shapes @ solver.potentials(state)[:, elements.dofs[cells.ravel()]]
    plane *= np.sqrt(areas * np.exp(solver.expand @ state)[cells.ravel()])[:, None, None]
    # (electrode, of which the first is far away; ∂x, ∂z or value; wavenumber; cell)
    plane = np.pad(plane.transpose(3, 2, 0, 1), [(1, 0), *[(0, 0)] * 3]).astype(np.float32, "C")

    extent = float(np.ptp(grid.electrodes, axis=0).max())
    edges = [0.0, survey.spacing / 4]
    while edges[-1] < extent / 2:
        edges.append(edges[-1] + max(edges[1], _WIDENING * edges[-1]))
    y, widths = np.convolve(edges, [0.5, 0.5], "valid"), np.diff(edges)
    r, weights = np.geomspace(survey.spacing / 3, 2 * extent, 60)[:, None], []
    for distance, width in zip(y, widths, strict=True):
        # The weights that give a point source's gradient there: within the plane, and out of it.
        apart = np.hypot(r, distance)
        within = np.linalg.lstsq(numbers * k1(numbers * r) * apart**2, r / apart)[0][:, 0]
        out = np.linalg.lstsq(k0(numbers * r) * apart**2, distance / apart)[0][:, 0]
        weights.append(np.sqrt(width / 2) * np.array([within, within, out]))
    gradients = np.swapaxes(weights, 0, 1).astype(np.float32) @ plane
    resistances = solver.resistances(state)
    resistances = np.copysign(np.maximum(np.abs(resistances), 1e-6 * solver.sizes), resistances)
    slopes = np.empty((len(resistances), len(y), cells.size), np.float32)
    for row, (a, b, m, n) in enumerate(survey.quadrupoles.astype(np.intp)):
        pair = gradients[a] - gradients[b], gradients[m] - gradients[n]
        slopes[row] = np.einsum("psc,psc->sc", *pair) / float(resistances[row])
    return y, slopes.reshape(len(slopes), len(y), *cells.shape)


def misplacement(survey: FieldSurvey) -> Array:
    """F for ln abs(resistance) in a half-space, if each coordinate is off by one spacing."""
    sources, probes, signs = terms_of(survey)
    steps = survey.electrodes[sources] - survey.electrodes[probes]
    apart = np.where(signs == 0, 1.0, np.linalg.norm(steps, axis=2))
    sizes = np.maximum(
        np.abs((signs / apart).sum(axis=1)), 1e-3 * np.abs(signs / apart).sum(axis=1)
    )
    scales = np.copysign(survey.spacing / sizes, (signs / apart).sum(axis=1))
    pulls = steps * (signs / apart**3 * scales[:, None])[..., None]
    slopes = np.zeros((len(signs), *survey.electrodes.shape))
    rows = np.arange(len(signs))[:, None]
    np.add.at(slopes, (rows, sources), -pulls)
    np.add.at(slopes, (rows, probes), pulls)
    slopes = slopes.reshape(len(signs), -1)
    return slopes[:, slopes.any(axis=0)]
