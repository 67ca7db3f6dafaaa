"""What a plane model misses: ground that varies beside the line, and misplaced electrodes.

Both count as errors that the readings share (the approximation error of Kaipio and Somersalo). To
first order they are linear in the unknown departures, so each has a covariance F Fᵀ.

The departure beside the line is a random field in three dimensions, given that it is 0 in the
section. Its effect needs the potentials beside the line. They are sums of the plane solutions that
the solver has already, with other weights, so they hold for the ground as it is now estimated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import k0, k1

from da_core import Array
from da_plugins.elliptic.currents.solver import Solver
from da_plugins.elliptic.surveys.layout import FieldSurvey, terms_of

_WIDENING = 0.6  # Each slab beside the line is wider than the last by this share.
_NEGLIGIBLE = 5e-3  # A mode with this share of the leading one's variance is dropped.


class Patches(NamedTuple):
    """A random field of ln(resistivity). Its lengths are in spacings of the electrodes.

    Args:
        std: Its standard deviation.
        across: Its correlation length along the ground.
        down: That in depth.
        thickness: The depth over which it fades to 1 / e.
    """

    std: float
    across: float
    down: float
    thickness: float = math.inf


def beside_the_line(solver: Solver, state: Array, patches: Sequence[Patches]) -> Array:
    """F for ln abs(resistance), (readings, modes), from the sum of these fields."""
    grid = solver.elements.grid
    spacing = grid.survey.spacing
    x, z = ((t[1:] + t[:-1])[part] / 2 for t, part in zip(grid.ticks, grid.core, strict=True))
    y, slopes = sensitivities(solver, state)
    factors = []
    for std, across, down, thickness in patches:
        along, aside = _correlation(x, x, across * spacing), _correlation(y, y, across * spacing)
        # Only the part that is even in y is felt.
        aside = (aside + _correlation(y, -y, across * spacing)) / 2
        on_line = _correlation(y, np.zeros(1), across * spacing)
        taper = np.exp(-z / (thickness * spacing))
        vertical = _correlation(z, z, down * spacing) * np.outer(taper, taper)
        roots = map(_root, (aside - on_line * on_line.T, along, vertical))
        modes = np.einsum("yrxz,ya,xb,zc->rabc", slopes, *roots, optimize=True)
        factors.append(std * modes.reshape(len(modes), -1))
    return np.hstack(factors, dtype=np.float64)


def sensitivities(solver: Solver, state: Array) -> tuple[Array, Array]:
    """The distances y of slabs beside the line, and ∂ln(resistance) / ∂ln(resistivity) in them.

    The latter is (slabs, readings, x, depth), for the grid's core on both sides of the line.
    """
    elements, numbers = solver.elements, solver.wavenumbers
    grid, survey = elements.grid, elements.grid.survey
    cells = np.arange(math.prod(grid.shape)).reshape(grid.shape)[grid.core]
    areas, shapes = elements.centres(cells.ravel())
    plane = shapes @ solver.potentials(state)[:, elements.dofs[cells.ravel()]]
    # (∂x, ∂z or value; electrode, of which the first is far away; cell; wavenumber)
    plane = np.pad(plane.T.swapaxes(0, 1), [(0, 0), (1, 0), (0, 0), (0, 0)]).astype(np.float32)

    extent = float(np.ptp(grid.electrodes, axis=0).max())
    edges = [0.0, survey.spacing / 4]
    while edges[-1] < extent / 2:
        edges.append(edges[-1] + max(edges[1], _WIDENING * edges[-1]))
    y, widths = np.convolve(edges, [0.5, 0.5], "valid"), np.diff(edges)
    a, b, m, n = survey.quadrupoles.astype(np.intp).T
    slopes = np.zeros((len(y), len(a), cells.size), np.float32)
    r = np.geomspace(survey.spacing / 3, 2 * extent, 60)[:, None]
    for slab, distance, width in zip(slopes, y, widths, strict=True):
        # The weights that give a point source's gradient there: within the plane, and out of it.
        apart = np.hypot(r, distance)
        within = np.linalg.lstsq(numbers * k1(numbers * r) * apart**2, r / apart)[0][:, 0]
        out = np.linalg.lstsq(k0(numbers * r) * apart**2, distance / apart)[0][:, 0]
        for part, weights in zip(plane, (within, within, out), strict=True):
            gradients = part @ (weights / 2).astype(np.float32)
            slab += (gradients[a] - gradients[b]) * (gradients[m] - gradients[n])
        slab *= 2 * width * areas * np.exp(solver.expand @ state)[cells.ravel()]
    resistances = solver.resistances(state)
    slopes /= np.copysign(np.maximum(np.abs(resistances), 1e-6 * solver.sizes), resistances)[
        :, None
    ]
    return y, slopes.reshape(len(y), len(a), *cells.shape)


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


def _correlation(first: Array, second: Array, length: float) -> Array:
    return np.exp(-0.5 * ((first[:, None] - second) / length) ** 2)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]), np.float32)
