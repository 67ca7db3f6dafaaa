"""`fit`: from a description of a static problem to the Gaussian about its posterior's mode."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array, Ensemble, FilterError, InputError, memory_limit
from da_core.algebra import DenseFactor, Factor, reciprocal, squares
from da_plugins.inverse import learning
from da_plugins.inverse.cut_posterior import CutGaussian
from da_plugins.inverse.description import Errors, Field, Term
from da_plugins.inverse.ensemble import plan
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.linear import (
    InEnsembleSpace,
    InStateSpace,
    Posterior,
    dense_root,
    prior_variances,
)
from da_plugins.inverse.outliers import SOUND
from da_plugins.inverse.priors.bounds import CutBounds
from da_plugins.inverse.problem import Directions, Problem
from da_plugins.inverse.search import Point, Search, Tangent
from da_plugins.inverse.thinning import MOST_ROWS

_LEVEL_RUNS = 40  # The most that the search for a constant mean may take.
_MOST_CUT = 1000  # The most components for which bounds are propagated.
_UNLIKELY = 0.08  # A smooth or a sharp field with less probability is left out.
_MOST_TWICE = 5e7  # The entries of a Jacobian of which two may be held.
_SHARP_JACOBIANS = 4  # With runs for fewer, edges are not tried.


@attrs.frozen(eq=False, slots=False)
class Fit:
    """The mode of the posterior, and the Gaussian about it. Arrays of readings have all of them.

    Args:
        problem: What was fitted.
        hierarchy: What was learnt.
        point: The mode.
        tangent: The last Jacobian.
        converged: Whether a further step would be a small share of the spread.
        steps: The Gauss-Newton steps that were taken.
        is_reduced: Whether a few directions stood in for the prior.
        is_ensemble: Whether those were draws, and not its leading modes.
        alternative: The fit with edges beside a smooth one, or the reverse, if the readings leave
            both open. `moments` and `draws` then mix the two.
        doubt: The probability of that alternative.
    """

    problem: Problem
    hierarchy: Hierarchy
    point: Point
    tangent: Tangent
    converged: bool
    steps: int
    is_reduced: bool = False
    is_ensemble: bool = False
    alternative: "Fit | None" = None
    doubt: float = 0.0

    @property
    def state(self) -> Array:
        """The mode."""
        return self.problem.state(self.point.latent)

    @property
    def predicted(self) -> Array:
        """The operator's readings there."""
        return self._readings(self.point.predicted)

    @property
    def prior(self) -> Factor:
        """The prior's covariance, as it was learnt."""
        return self.hierarchy.prior

    @property
    def is_sharp(self) -> bool:
        return bool(self.hierarchy.edges)

    @property
    def variances(self) -> dict[str, float]:
        """That of each term with a name."""
        pairs = zip(self.hierarchy.terms, np.exp(self.hierarchy.logs).tolist(), strict=True)
        return {term.name: variance for term, variance in pairs if term.name}

    @property
    def noise(self) -> Array:
        """The variance of each reading's independent error, if it is no outlier."""
        return self._readings(self.hierarchy.sound_noise)

    @property
    def weights(self) -> Array:
        """1 for a sound reading, less for an outlier, and NaN for one that was not fitted."""
        weights = self.noise / (self.noise + self._readings(self.hierarchy.excess))
        weights[self.problem.others] = np.nan
        return weights

    @property
    def shared(self) -> Array:
        """The estimate of the errors that the readings share, given what `state` misses."""
        root, residuals = self.hierarchy.shared_root, self.problem.residuals(self.point.predicted)
        if not root.size:
            return self._readings(np.zeros(len(root)))
        pulls = self.posterior.error_whitener.times(residuals)
        return self._readings(root @ (pulls @ root[self.problem.fitted]))

    @cached_property
    def expected(self) -> Array:
        """The posterior mean of the readings with their shared errors.

        Once the fit has converged, it includes the small step that is left.
        """
        if not self.converged:
            return self.predicted + self.shared
        root, problem = self.hierarchy.shared_root, self.problem
        step = self.posterior.gain(self.linear.innovation[None])[0]
        step += self.hierarchy.field.mean - self.point.latent
        values = self.point.predicted + root @ (self._pulls @ root[problem.fitted])
        values[problem.order] += self.tangent.jacobian @ step
        return self._readings(values)

    @property
    def parts(self) -> dict[str, Array]:
        """Each named term's share of the latent mode."""
        gradient = (self._pulls @ self.linear.jacobian)[None]
        pairs = zip(self.hierarchy.field.terms, self.hierarchy.variances[0], strict=True)
        return {t.name: v * Factor.of(t.part).times(gradient)[0] for t, v in pairs if t.name}

    @property
    def log_evidence(self) -> float:
        return self.posterior.log_evidence(self.linear.innovation)

    @cached_property
    def linear(self) -> Linear:
        """The problem, linearized about the mode."""
        departure = self.point.latent - self.hierarchy.field.mean
        return self.tangent.linear(self.problem.residuals(self.point.predicted), departure)

    @cached_property
    def posterior(self) -> Posterior:
        """That of the latent state."""
        found = self.hierarchy.posterior(self.linear)
        if not self.is_ensemble or self.hierarchy.shared:
            return found
        parts = found.prior, found.jacobian, found.noise, found.shared
        return InEnsembleSpace(*parts, dense_root(found.prior), self.linear.innovation)

    @cached_property
    def latent_spread(self) -> Array:
        return np.sqrt(self.posterior.variances())

    @cached_property
    def cut(self) -> CutGaussian | None:
        """The posterior for readings that are linear in the state itself, if its prior is cut.

        The Gaussian of the latent state misses that by up to a third of a spread.
        """
        field, prior, size = self.hierarchy.field, self.prior, len(self.point.latent)
        is_whole = self.problem.directions is None or self.problem.directions.rows is None
        is_plain = isinstance(field.bounds, CutBounds) and not self.hierarchy.shared
        if not (self.converged and is_whole and is_plain and size <= _MOST_CUT):
            return None
        if not (self.latent_spread > 0).all():
            return None
        jacobian, latent = self.state_jacobian[: len(self.problem.fitted)], self.posterior
        uncut = InStateSpace(prior, jacobian, latent.noise, latent.shared, dense_root(prior))
        residuals = self.problem.residuals(self.point.predicted)
        mean = field.mean + uncut.gain((residuals + jacobian @ (self.state - field.mean))[None])[0]
        assert field.bounds is not None
        limits = np.broadcast_arrays(field.bounds.lower, field.bounds.upper, mean)[:2]
        return CutGaussian.of(mean, uncut.coordinates @ uncut.root, *limits)

    @property
    def state_jacobian(self) -> Array:
        """The last Jacobian with respect to a bounded state itself."""
        assert self.problem.field.bounds is not None
        slopes = self.problem.field.bounds.slope(self.tangent.point.latent)
        return self.tangent.jacobian * reciprocal(slopes)

    @cached_property
    def _centre(self) -> Array:
        """That of the latent Gaussian: the mode, moved so that the state's mean fits as it does.

        A cut draws each component's mean inwards, which would undo a part of the fit.
        """
        bounds, mode = self.hierarchy.field.bounds, self.point.latent
        if not isinstance(bounds, CutBounds):
            return mode
        inwards = bounds.latent(bounds.moments(mode, self.latent_spread)[0]) - bounds.latent(
            self.state
        )
        return np.asarray(mode - self.posterior.gain((self.linear.jacobian @ inwards)[None])[0])

    def moments(self) -> tuple[Array, Array]:
        """The state's mean and its standard deviations."""
        if self.alternative is None:
            return self._own_moments()
        means, spreads = np.stack([self._own_moments(), self.alternative.moments()], axis=1)
        weights = np.array([1 - self.doubt, self.doubt])
        mean = weights @ means
        return mean, np.sqrt(weights @ (spreads**2 + (means - mean) ** 2))

    def _own_moments(self) -> tuple[Array, Array]:
        if self.cut is not None:
            return self.cut.moments()
        bounds, latent = self.hierarchy.field.bounds, (self._centre, self.latent_spread)
        return latent if bounds is None else bounds.moments(*latent)

    def draws(self, count: int, rng: Generator) -> Ensemble:
        if self.alternative is not None and (others := round(self.doubt * count)):
            own = self.problem.state(self._centre + self.posterior.anomalies(count - others, rng))
            return rng.permutation(np.vstack([own, self.alternative.draws(others, rng)]))
        if self.cut is not None:
            return self.cut.draws(count, rng)
        return self.problem.state(self._centre + self.posterior.anomalies(count, rng))

    def resolved(self, terms: Sequence[Term]) -> Array:
        """The share of each component's variance that the readings would remove from this prior."""
        other = self.hierarchy.with_field(Field(self.hierarchy.field.mean, terms))
        # Very many readings say much the same of it as a part of them with less noise.
        some = self.linear.thinned(max(MOST_ROWS, (count := len(self.linear.rows)) // 3))
        after = other.posterior(some, len(some.rows) / count).variances()
        before = prior_variances(other.prior)[0]
        return np.clip(1 - after * reciprocal(before), 0.0, 1.0)

    def reading_variance(self) -> Array:
        """That of each reading's prediction with its shared error, but with no noise."""
        problem, posterior = self.problem, self.posterior
        variances = np.empty(len(problem.values))
        if self.cut is not None:
            variances[problem.order] = squares(self.cut.root @ self.state_jacobian.T)
            return self._readings(variances)
        variances[problem.fitted] = posterior.noise * posterior.leverages
        if len(others := problem.others):
            jacobian = self.tangent.jacobian[len(problem.fitted) :]
            variances[others] = posterior.variances_of(jacobian, self.hierarchy.shared_root[others])
        return self._readings(variances)

    def left_out(self) -> tuple[Array, Array]:
        """By how much the others miss each fitted reading, and that variance if it is sound."""
        rows = self.problem.fitted_readings
        errors, variances = self.posterior.left_out(self.linear.innovation)
        sound = variances[: len(rows)] - self.hierarchy.excess[rows]
        return errors[: len(rows)], np.maximum(sound, self.noise[rows])

    def rejected(self, limit: float | None) -> NDArray[np.bool_] | None:
        """The readings that were set aside, if `limit` was the errors' `reject`."""
        if limit is None:
            return None
        rows, (errors, variances) = self.problem.fitted_readings, self.left_out()
        rejected = np.zeros(len(self.problem.readings), np.bool_)
        rejected[rows] = (errors**2 > limit**2 * variances) & (self.weights[rows] < SOUND)
        return rejected

    @property
    def _pulls(self) -> Array:
        return np.asarray(self.posterior.solve(self.linear.innovation[None])[0])

    def _readings(self, values: Array) -> Array:
        return values[: len(self.problem.readings)]


def fit(
    forward: Forward,
    field: Field,
    errors: Errors,
    values: Array,
    rng: Generator,
    start: "Array | Fit | None" = None,
    iterations: int = 50,
) -> Fit:
    """Iterate to the posterior's mode, and learn what `field` and `errors` leave open.

    Args:
        forward: The operator, and which of its readings to fit.
        field: The prior.
        errors: Those of the readings.
        values: All the readings, with NaN for a missing one.
        rng: For the draws that edges and ensembles need.
        start: A state, or an earlier fit of the same state. That also gives the first edges, and
            the first variances of terms with the same names. By default, the prior's mean.
        iterations: The most Gauss-Newton steps, with and again without edges.
    """
    problem = Problem(forward, field, np.asarray(values, np.float64))
    chosen = plan(forward, field, len(values), len(problem.fitted_readings), rng)
    if chosen.field.known is not field.known:
        problem = Problem(forward, attrs.evolve(field, known=None), problem.readings)
    _check_size(problem)
    field, problem.directions = chosen.field, chosen.directions
    point = _start(problem, start)
    if field.free_level and start is None:
        point = _levelled(problem, errors, point, rng)
        field = attrs.evolve(field, mean=point.latent)

    def shared(state: Array) -> Sequence[Term]:
        terms = errors.shared(state) if callable(errors.shared) else errors.shared
        return _padded(terms, problem, 2)

    hierarchy = _hierarchy(problem, field, errors, shared(problem.state(point.latent)))
    if isinstance(start, Fit):
        hierarchy = _continued(hierarchy, start)
    elif start is None and not hierarchy.learns_prior:
        point = point._replace(dual=np.zeros(len(field.mean)))
    again = shared if callable(errors.shared) else None
    search = Search(problem, hierarchy, rng, errors, again)

    def searched(point: Point, steps_before: int = 0) -> Fit:
        point, converged, steps = search.run(point, iterations)
        assert search.tangent is not None
        found = search.hierarchy, point, search.tangent, converged, steps_before + steps
        return Fit(problem, *found, chosen.field is not problem.field, chosen.is_ensemble)

    smooth: Fit | None = searched(point)
    assert smooth is not None
    chance = _chance_of_edges(search)
    if smooth.tangent.jacobian.size > _MOST_TWICE:
        chance = round(chance)
    if chance < _UNLIKELY:
        return smooth
    point, steps = smooth.point._replace(dual=None), smooth.steps
    smooth = smooth if chance < 1 - _UNLIKELY else None  # Its Jacobian may be large.
    search.hierarchy = learning.with_edges(search.hierarchy, point.latent - field.mean)
    sharp = searched(point, steps)
    if smooth is None:
        return sharp
    if chance < 0.5:
        return attrs.evolve(smooth, alternative=sharp, doubt=chance)
    return attrs.evolve(sharp, alternative=smooth, doubt=1 - chance)


def _chance_of_edges(search: Search) -> float:
    field, problem = search.hierarchy.field, search.problem
    if field.sharp is None or field.is_sharp is not None:
        return float(field.sharp is not None and bool(field.is_sharp))
    if problem.forward.left < _SHARP_JACOBIANS * problem.jacobian_runs:
        return 0.0
    # Edges would also beat a smooth field that is merely stated wrongly.
    smooth = learning.unstated(search.hierarchy, search.linear)
    return learning.chance_of_edges(smooth, search.linear, search.rng)


def _check_size(problem: Problem) -> None:
    rows, size = len(problem.values), len(problem.field.mean)
    if not len(problem.fitted_readings):
        raise InputError(f"all {len(problem.readings)} readings are missing or withheld.")
    if (needed := 8 * (rows * size + 3 * min(rows, 2 * size) ** 2)) > memory_limit():
        raise InputError(
            f"{rows:,} readings of {size:,} unknowns need about {needed / 1e9:,.0f} GB, and this "
            f"machine has {memory_limit() / 1e9:,.0f}. Use fewer of either, or lowrank.hybrid."
        )


def _start(problem: Problem, start: "Array | Fit | None") -> Point:
    latent, bounds = problem.field.mean, problem.field.bounds
    if start is not None:
        state = start.state if isinstance(start, Fit) else np.asarray(start, np.float64)
        latent = state if bounds is None else bounds.latent(state)
    predicted = problem.predict(latent[None])[0]
    if len(lost := np.flatnonzero(~np.isfinite(predicted[problem.fitted]))):
        raise FilterError(
            f"reading {problem.fitted[lost[0]]} of the operator is "
            f"{predicted[problem.fitted[lost[0]]]} at the prior's mean, where the fit starts. Give "
            "the prior a mean at which the operator works."
        )
    return Point(latent, predicted)


def _levelled(problem: Problem, errors: Errors, point: Point, rng: Generator) -> Point:
    """The constant state that fits best, if it halves the misfit. This costs no whole Jacobian."""
    forward, ones = problem.forward, np.ones((1, len(point.latent)))
    if forward.left < _LEVEL_RUNS + 2 * problem.jacobian_runs:
        return point
    field = Field(point.latent, [Term(DenseFactor(ones), 1.0, 5.0)], relative=True)
    field = attrs.evolve(field, bounds=problem.field.bounds)
    few = Forward(forward.operator, forward.time, forward.rows, _LEVEL_RUNS)
    level = Problem(few, field, problem.readings, Directions(np.full(ones.size, 1e30), ones))
    shape = errors.floor + sum(term.variance * term.part for term in errors.noise)
    start = Point(point.latent, point.predicted[: len(shape)])

    def misfit(at: Point) -> float:
        return float(np.mean(level.residuals(at.predicted) ** 2 / shape[level.fitted]))

    noise = [Term(shape, max(0.1 * misfit(start), 1.0), 5.0)]
    plain = Errors(1e-6 * shape, noise, outliers=False)
    search = Search(level, Hierarchy.of(field, [], noise, plain.floor), rng, plain)
    found = search.run(start, _LEVEL_RUNS)[0]
    forward.spend(few.runs)
    best = found if misfit(found) < misfit(start) / 2 else start
    return Point(best.latent, problem.predict(best.latent[None])[0])


def _hierarchy(problem: Problem, field: Field, errors: Errors, shared: Sequence[Term]) -> Hierarchy:
    floor = np.broadcast_to(errors.floor, len(problem.readings)).astype(np.float64)
    floor = floor if field.known is None else np.append(floor, field.known.std**2)
    hierarchy = Hierarchy.of(field, shared, _padded(errors.noise, problem, 1), floor)
    return attrs.evolve(hierarchy, learning_rows=errors.learning_rows)


def _padded(terms: Sequence[Term], problem: Problem, axes: int) -> list[Term]:
    """With zeros for the known values."""
    count, padded = len(problem.readings), []
    for term in terms:
        part = np.asarray(term.part, np.float64)
        if part.ndim != axes or len(part) != count or not np.isfinite(part).all():
            raise InputError(
                f"the error {term.name!r} must be finite, and have {axes} axes, with the {count} "
                f"readings along the first. It has the shape {part.shape}."
            )
        zeros = np.zeros((len(problem.values) - count, *part.shape[1:]))
        padded.append(attrs.evolve(term, part=np.concatenate([part, zeros])))
    return padded


def _continued(hierarchy: Hierarchy, earlier: Fit) -> Hierarchy:
    known, logs = earlier.variances, hierarchy.logs.copy()
    for k, term in enumerate(hierarchy.terms):
        if term.width and term.name in known:
            logs[k] = np.log(min(known[term.name], term.most))
    hierarchy = attrs.evolve(hierarchy, logs=logs)
    if len(excess := earlier.hierarchy.excess) == len(hierarchy.excess) > MOST_ROWS:
        hierarchy = attrs.evolve(hierarchy, excess=excess)  # It spares a costly round of learning.
    if hierarchy.edges and not hierarchy.edges[0].stage:
        return hierarchy.reweighted(earlier.point.latent - hierarchy.field.mean)
    return hierarchy
