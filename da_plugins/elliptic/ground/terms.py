"""The random fields whose sum is the ground's prior. The readings choose how much of each.

A smooth one has a Gaussian correlation, which is a product over the grid's axes. The sizes here
were chosen on simulated layers, blocks, valleys and smooth ground.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from da_core import Array
from da_core.algebra import DenseFactor, Factor, KroneckerFactor
from da_plugins.elliptic.currents.grid import lattice
from da_plugins.elliptic.currents.patches import Patches
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.ground.knowledge import Boundary
from da_plugins.elliptic.surveys.layout import nearest_gaps
from da_plugins.inverse import ContrastField, Field, Term

_TOPSOIL = {"fine soil": Patches(0.12, 0.4, 0.5, 0.5), "coarse soil": Patches(0.3, 1.5, 0.5, 0.5)}
_BODIES = {
    "small bodies": Patches(0.4, 1.5, 1),
    "bodies": Patches(0.4, 4, 2),
    "lenses": Patches(0.4, 6, 1),
    "large bodies": Patches(0.4, 12, 3),
}
# Each with the most that it may be, in units of the size of the readings' change.
_CHANGES = {
    "change of the soil": (Patches(1, 0.5, 0.5, 0.5), 8),
    "change of the top": (Patches(1, 3, 0.5, 1), 8),
    "change of the whole top": (Patches(1, math.inf, 0.5, 1), 8),
    "change of the upper layers": (Patches(1, math.inf, 0.7, 3), 8),
    "small changes": (Patches(1, 1.5, 1), 8),
    "flat changes": (Patches(1, 5, 1), 8),
    "changes of layers": (Patches(1, math.inf, 1.5), 3),
    "large changes": (Patches(1, 5, 4), 8),
}
_FADING = 2.0  # At so many spacings deep, a change's prior variance has halved.
_PROBE = Patches(1, 1.5, 1), Patches(1, 3, 1.5)
_FLATNESS = 5.0  # Neighbours side by side are tied so much more than those above each other.
_WITHIN = 0.25  # Known boundaries are taken to hold the main contrasts, and to leave this share.
_ACROSS_A_BOUNDARY = 1e-3  # The share of their tie that is left to the cells on its two sides.


@attrs.frozen(eq=False)
class Terms:
    """The fields on some cells, for ground whose ln(resistivity) varies by about `std`."""

    cells: Cells
    std: float
    boundaries: Sequence[Boundary] = ()

    @cached_property
    def spacing(self) -> float:
        return float(np.quantile(nearest_gaps(self.cells.grid.survey.electrodes), 0.25))

    def hypotheses(self, mean: Array) -> list[Field]:
        """That the ground is smooth, that it has edges and gradual changes, or edges alone.

        The last is left out in three dimensions, where a fit is costly.
        """
        common, smooth = [*self.fixed, *self.topsoil], self.smooth
        is_soil, is_body = (np.isin([t.name for t in smooth], [*x]) for x in (_TOPSOIL, _BODIES))
        together = 4.0 * np.outer(is_soil, is_soil) + 0.5 * np.outer(is_body, is_body)
        gradual = self.term("gradual changes", Patches(0.15, 4, 2), 1.5, 4)
        fields = [
            Field(mean, smooth, together, penalty=math.log(2)),
            Field(mean, [*common, gradual, self.edges]),
            Field(mean, [*common, self.edges]),
        ][: 3 if len(self.cells.shape) == 2 else 2]
        if not self.boundaries:
            return fields

        def calmer(term: Term) -> Term:
            if not term.width or term.name in _TOPSOIL:
                return term
            return attrs.evolve(
                term, variance=_WITHIN**2 * term.variance, most=_WITHIN**2 * term.most
            )

        return [attrs.evolve(field, terms=[*map(calmer, field.terms)]) for field in fields]

    def change(self, reference: Array, size: float) -> Field:
        """The ground at a later time, when the readings have changed by about `size`."""
        terms, axes = [], self.cells.axes
        fading = (1 + axes[-1] / (_FADING * self.spacing)) ** -0.5
        for name, (patches, most) in _CHANGES.items():
            *flat, down = patches.roots(axes, self.spacing)
            if patches.across == patches.thickness == math.inf:
                # Otherwise it would stand in for the top, and carry that change's size downwards.
                down = -np.expm1(-axes[-1] / self.spacing)[:, None] * down
            part = self._on_state([*flat, fading[:, None] * down])
            terms.append(Term(part, size**2, 2.0, name, (most * size) ** 2))
        if self.cells.grid.survey.water is not None:
            water = DenseFactor(np.eye(1, len(reference), len(reference) - 1))
            terms.append(Term(water, size**2, 2.0, "change of the water"))
        return Field(reference, terms, 4.0)

    @property
    def smooth(self) -> list[Term]:
        return [*self.fixed, *self.topsoil, *self.bodies, self.layers]

    @property
    def probe(self) -> list[Term]:
        """Bodies of a few sizes, by which to judge what the readings can see."""
        return [self.term("", patches, 0.0) for patches in _PROBE]

    @cached_property
    def fixed(self) -> list[Term]:
        """The mean of the ground, the water, and the jump at each known boundary."""
        count, ground = self.cells.count, math.prod(self.cells.shape)
        terms = [
            Term(
                DenseFactor((np.arange(count) < ground)[None].astype(np.float64)), 4.0, name="mean"
            )
        ]
        if count > ground:
            terms.append(Term(DenseFactor(np.eye(1, count, ground)), 9.0, name="water"))
        for boundary in self.boundaries:
            reach = 0.25 * float(np.ptp(boundary.points, axis=0).max())
            side = (boundary.sides - 0.5) * np.exp(-((boundary.beyond / reach) ** 2))
            terms.append(Term(DenseFactor(np.pad(side, (0, count - ground))[None]), 9.0))
        return terms

    @cached_property
    def topsoil(self) -> list[Term]:
        return [self.term(name, patches, 2.0, 2) for name, patches in _TOPSOIL.items()]

    @cached_property
    def bodies(self) -> list[Term]:
        return [self.term(name, patches, 0.5, 1.6) for name, patches in _BODIES.items()]

    @cached_property
    def layers(self) -> Term:
        """A random walk down through layers that follow the surface."""
        *flat, depths = self.cells.axes
        steps = np.diff(np.sqrt(self.spacing + depths))
        walk = np.tri(len(depths), len(steps), -1) * np.sqrt(steps / steps.sum())
        roots = [*(np.ones((len(axis), 1)) for axis in flat), walk]
        variance = (1.2 * self.std) ** 2
        return Term(self._on_state(roots), variance, 1.0, "layers", 4 * variance)

    @cached_property
    def edges(self) -> Term:
        """A field of sharp boundaries, which are more often flat than steep."""
        cells, shape = self.cells, self.cells.shape
        numbers, centres = np.arange(math.prod(shape)).reshape(shape), lattice(cells.axes)
        sizes = lattice([np.diff(edges) for edges in cells.edges])
        pairs, strengths = [], []
        for axis, count in enumerate(shape):
            first, second = (numbers.take(np.arange(count - 1) + k, axis).ravel() for k in (0, 1))
            face = sizes[first].prod(axis=1) / sizes[first, axis] / self.spacing ** (len(shape) - 2)
            depth = (centres[first, -1] + centres[second, -1]) / 2
            strength = face / (centres[second, axis] - centres[first, axis])
            strength *= np.sqrt(1 + depth / self.spacing)
            strength *= 1.0 if axis == len(shape) - 1 else _FLATNESS
            for boundary in self.boundaries:
                is_cut = boundary.sides[first] != boundary.sides[second]
                strength[is_cut & (boundary.beyond[first] == 0)] *= _ACROSS_A_BOUNDARY
            pairs.append(np.column_stack([first, second]))
            strengths.append(strength)
        field = ContrastField(np.vstack(pairs), cells.count, np.concatenate(strengths))
        field = attrs.evolve(field, stride=1 if len(shape) == 2 else 3)
        return Term(field, self.std**2, 0.7, "edges")

    def term(self, name: str, patches: Patches, width: float, most: float = math.inf) -> Term:
        """These patches, whose standard deviation may grow by the factor `most`."""
        variance = (patches.std * self.std) ** 2
        roots = patches.roots(self.cells.axes, self.spacing)
        return Term(self._on_state(roots), variance, width, name, most**2 * variance)

    def _on_state(self, roots: list[Array]) -> Factor:
        field = KroneckerFactor(roots)
        if field.shape[0] == self.cells.count:
            return field
        dry = sparse.eye_array(self.cells.count, field.shape[0])
        return Factor.of(aslinearoperator(dry) @ field.factor)
