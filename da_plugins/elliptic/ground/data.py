"""A survey's readings as the common method takes them: their errors, and a quick operator."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.optimize import nnls

from da_core import Array, Ensemble, Observation, ObservationOperator
from da_core.algebra import squares
from da_plugins.elliptic.currents.change_errors import ChangeErrors
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.ground.operator import Ground
from da_plugins.inverse import Data, Errors, Forward, Term, few_of

# Beyond its shared errors, no reading is trusted to better than the first share, since those are
# only of first order. No change of a reading is trusted beyond the second.
_LEAST_NOISE, _LEAST_CHANGE = 0.015, 0.005
_NOISE = {"noise": 0.01, "stated noise": 0.005, "weak noise": 0.003, "cancelling noise": 0.003}
# A change is seen through ground that the first image has partly wrong. So this share of the error
# from its unknown width is added to each reading's own noise.
_MISJUDGED = 0.15
_LARGEST, _NORMAL_LARGEST = 0.98, 2.3  # The quantile that gives a change's size, and a normal one.
_MOST_BESIDE = 3.0**2
_FEWEST_PAIRS = 10


@attrs.frozen(eq=False)
class Quick(ObservationOperator):
    """The readings by linear elements, less what those miss at one state."""

    cells: Cells
    correction: Array

    @classmethod
    def about(cls, cells: Cells, state: Array) -> "Quick":
        return cls(cells, cells.readings(state) - cells.readings(state, rough=True))

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.array([self.cells.readings(x, rough=True) + self.correction for x in ensemble])

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return np.array([self.cells.slopes(x, rough=True) for x in ensemble]).swapaxes(1, 2)


def survey_rows(ground: Ground, observation: Observation) -> Indices:
    """The survey's row for each of the observation's readings, or −1 for another sensor's."""
    index = {name: row for row, name in enumerate(ground.sensor_names)}
    names = observation.operator.sensor_names or [""] * len(observation.values)
    return np.array([index.get(name, -1) for name in names])


def is_plain(ground: Ground, observation: Observation) -> bool:
    """Whether the observation's operator is this survey's alone, so that `Quick` can stand in."""
    probe, rows = np.zeros((1, ground.state_size)), survey_rows(ground, observation)
    return np.array_equal(rows, np.arange(len(ground.sensor_names))) and np.allclose(
        observation.predict(probe), ground.observe(probe, observation.time), 0, 1e-9
    )


def survey_data(
    ground: Ground, observation: Observation, values: Array, is_change: bool, is_layered: bool
) -> Data:
    """The survey's noise is learnt, and that of any other sensor is believed as stated.

    `is_layered` says that boundaries are known, which larger shared errors cannot explain away.
    """
    rows, cells = survey_rows(ground, observation), ground._cells
    is_own, stated = rows >= 0, observation.noise.std**2 * np.ones(len(rows))
    weakness = np.where(is_own, cells.solver.uniform[rows] ** 2, np.inf)
    weakness = 1 / np.maximum(weakness, 1e-12 * cells.solver.sizes[rows] ** 2)
    groups = np.where(is_own, ground.survey.reciprocal_groups[rows], -1 - np.arange(len(rows)))
    means, sources, repeatability = merged(groups, values, weakness)
    least = _LEAST_CHANGE if is_change else _LEAST_NOISE
    floor = np.where(is_own, least**2 + repeatability, stated)
    noise = noise_terms(
        is_own, stated, weakness, np.minimum(cells.solver.cancellation[rows], 1e6) ** 2
    )

    def shared(state: Array) -> Sequence[Term]:
        terms = _at(rows, ground.shared_errors(state, observation.time))
        return [attrs.evolve(term, most=_MOST_BESIDE) for term in terms] if is_layered else terms

    is_quick = is_plain(ground, observation)

    def near(state: Array) -> Forward:
        operator: Any = Quick.about(cells, state) if is_quick else observation.operator
        return Forward(operator, observation.time)

    errors = Errors(floor, noise, shared, learning_rows=few_of(np.isfinite(means).sum()))
    return Data(near, errors, means, sources)


def errors_of_change(
    patterns: ChangeErrors, reference: Array, rows: Indices, changes: Array, own: Errors
) -> tuple[float, Callable[[Array], Errors]]:
    """The size of the readings' `changes`, and their errors for any later state."""
    changes = np.abs(changes[~np.isnan(changes)])
    size = float(np.quantile(changes, _LARGEST, method="lower")) if len(changes) else 0.0
    size = max(size / _NORMAL_LARGEST, _LEAST_CHANGE)
    common = _at(rows, patterns.terms(size))

    def errors(state: Array) -> Errors:
        (width,) = _at(rows, [Term(patterns.of_width(state - reference))])
        floor = own.floor + _MISJUDGED**2 * squares(width.part.T)
        return attrs.evolve(own, floor=floor, shared=[*common, width])

    return size, errors


def _at(rows: Indices, terms: Sequence[Term]) -> list[Term]:
    """Errors of the survey's readings, as those of an observation's."""
    return [attrs.evolve(term, part=term.part[rows] * (rows >= 0)[:, None]) for term in terms]


def noise_terms(
    chosen: np.typing.NDArray[np.bool_], *shapes: Array, scale: float = 1
) -> list[Term]:
    """A constant noise for the chosen readings, and one in proportion to each of three shapes.

    They are the stated variance, 1 / resistance², and how far the four potentials cancel, squared.
    """
    if not chosen.any():
        return []
    return [
        Term(chosen * shape / np.median(shape[chosen]), (scale * std) ** 2, 2.5, name)
        for (name, std), shape in zip(_NOISE.items(), (1.0 * chosen, *shapes), strict=True)
    ]


def merged(groups: Indices, values: Array, weakness: Array) -> tuple[Array, Indices, Array]:
    """Take together the readings of each group, which reciprocity says are equal.

    Returns their mean in the place of the first, with NaN for the rest; that place, for each
    reading; and the variance of the mean, from how well such readings agree. That is a constant
    plus a multiple of `weakness`.
    """
    rows = np.flatnonzero(~np.isnan(values))
    _, first, group, counts = np.unique(groups[rows], True, True, True)
    first, means = rows[first], np.bincount(group, values[rows]) / counts
    scatter = np.bincount(group, (values[rows] - means[group]) ** 2) / np.maximum(counts - 1, 1)
    shapes = np.column_stack([np.ones(len(values)), weakness])
    variances = shapes @ _law(shapes[first[scatter > 0]], scatter[scatter > 0])
    # Readings that disagree far more than the law allows speak for themselves.
    variances[first] = np.maximum(variances[first], scatter * (scatter > 9 * variances[first]))
    variances[rows] = variances[first[group]]
    variances[first] /= counts
    merged, sources = np.full(len(values), np.nan), np.arange(len(values))
    merged[first], sources[rows] = means, first[group]
    return merged, sources, variances


def _law(shapes: Array, scatter: Array) -> Array:
    """Fit to the medians in bins of resistance, so that bad pairs have no say."""
    if len(scatter) < _FEWEST_PAIRS:
        return np.zeros(2)
    bins = np.array_split(np.argsort(shapes[:, 1]), min(len(scatter) // 5, 8))
    typical = np.array([np.median(shapes[each], axis=0) for each in bins])
    variances = np.array([np.median(scatter[each]) for each in bins]) / 0.455  # χ²'s median
    scaled = typical / variances[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    return np.asarray(nnls(scaled / norms, np.ones(len(bins)))[0] / norms)
