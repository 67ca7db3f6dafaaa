"""What a fit learns beside the state: the variances, the edges and the outliers."""

import weakref
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import blas, qr

from da_core import Array
from da_core.algebra import (
    Factor,
    FactorSum,
    Hyperprior,
    InnovationCovariance,
    VarianceComponents,
    maximize_marginal_likelihood,
    squares,
    triangular,
)
from da_plugins.inverse.description import Field, Term
from da_plugins.inverse.linear import (
    ROUNDING,
    InReadingSpace,
    InStateSpace,
    Posterior,
    dense_root,
    error_whitener,
    gram,
    suits_state_space,
)
from da_plugins.inverse.priors.edges import EdgeField
from da_plugins.inverse.thinning import FEW_ROWS, MOST_ROWS, some_of

_EDGE_DRAWS, _ROWS_FOR_SCALE = 32, 60
_COPIED = 1e7  # A smaller Jacobian is laid out by columns, on which factors are quickest.
_SPARE_GRAMS = 28  # A trial of edges then leaves those of the smooth field in place.
_FEW_CHANGED, _MOST_CHANGE = 0.15, 1e7  # Beyond these, new noises take a new factorization.
_LEFT_OVER, _PROBES = 1.0, 10  # The signal that a projection may drop, in variances of one reading.


@attrs.define(eq=False)
class _Whole:
    """The covariance that some terms and variances give many readings, and its last factor."""

    terms: Sequence[Term]
    variances: Array
    signal: Array
    last: tuple[Array, InnovationCovariance] | None = None

    def factored(self, noise: Array) -> InnovationCovariance:
        """With this noise. From one round of outliers to the next, few of its entries change."""
        if self.last is not None:
            before, covariance = self.last
            ratios = (noise / before)[noise != before]
            if not len(ratios):
                return covariance
            is_mild = max(ratios.max(), 1 / ratios.min()) < _MOST_CHANGE
            if is_mild and len(ratios) < _FEW_CHANGED * len(noise):
                self.last = noise, covariance.with_noise(noise - before)
                return self.last[1]
            self.last = None
            del covariance
        self.last = noise, InnovationCovariance.of(self.signal.copy(), noise)
        return self.last[1]


@attrs.define(eq=False)
class Linear:
    """Readings that are linear in the state's departure from its prior mean.

    Args:
        jacobian: (rows, state).
        innovation: The readings, less what the linear model gives at the prior mean.
        rows: The index of each among all readings and known values.
    """

    jacobian: Array
    innovation: Array
    rows: NDArray[np.intp]
    _grams: dict[int, tuple[Callable[[], object], Array]] = attrs.field(factory=dict)
    _whole: list["_Whole"] = attrs.field(factory=list)
    _thinned: dict[int, tuple[NDArray[np.intp], "Linear"]] = attrs.field(factory=dict)

    def grams(self, terms: Sequence[Term]) -> list[Array]:
        """The covariance that each term's part gives the readings. The latest are kept."""
        kept, jacobian = self._grams, self.jacobian
        for part in (term.part for term in terms):
            known = kept.pop(id(part), None)
            if known is None or known[0]() is not part:  # A part that is given up may be large.
                jacobian = np.asfortranarray(jacobian) if jacobian.size < _COPIED else jacobian
                known = weakref.ref(part), gram(Factor.of(part), jacobian)
            kept[id(part)] = known
        while len(kept) > len(terms) + _SPARE_GRAMS:
            del kept[next(iter(kept))]
        return [kept[id(term.part)][1] for term in terms]

    def whole(self, hierarchy: "Hierarchy") -> _Whole:
        """The covariance that all its terms give the readings. Only the latest is kept."""
        terms, kept = [*hierarchy.field.terms, *hierarchy.shared], self._whole
        variances = np.exp(hierarchy.logs[: len(terms)])
        if not (kept and kept[0].terms == terms and np.array_equal(kept[0].variances, variances)):
            kept.clear()
            signal = gram(hierarchy.prior, self.jacobian)
            for weight, matrix in zip(
                hierarchy.variances[1], hierarchy.shared_grams(self.rows), strict=True
            ):
                blas.daxpy(matrix.ravel(), signal.ravel(), a=weight)
            kept.append(_Whole(terms, variances, signal))
        return kept[0]

    def thinned(self, most: int) -> "Linear":
        """A random choice of at most so many rows, which is always the same."""
        if len(self.rows) <= most:
            return self
        if most not in self._thinned:
            chosen = some_of(len(self.rows), most)
            some = Linear(self.jacobian[chosen], self.innovation[chosen], self.rows[chosen])
            self._thinned[most] = chosen, some
        chosen, some = self._thinned[most]
        return attrs.evolve(some, innovation=self.innovation[chosen])


@attrs.frozen(eq=False, slots=False)
class Hierarchy:
    """A prior and the readings' errors, with the present value of all that is learnt.

    Its arrays have a row for each reading, and then for each known value.

    Args:
        field: The prior. The terms' own variances are the centre of the hyperprior.
        shared: The errors that readings share.
        noise: The independent errors, beside `floor`.
        logs: The logarithms of the variances of the three kinds of term, in that order.
        excess: The variance that each outlier has beyond its noise.
        learning_rows: The most readings from which variances are learnt.
    """

    field: Field
    shared: Sequence[Term]
    noise: Sequence[Term]
    floor: Array
    logs: Array
    excess: Array
    learning_rows: int = MOST_ROWS
    _shared_grams: dict[bytes, tuple[Sequence[Term], list[Array]]] = attrs.field(factory=dict)

    @classmethod
    def of(
        cls, field: Field, shared: Sequence[Term], noise: Sequence[Term], floor: Array
    ) -> "Hierarchy":
        logs = np.log([term.variance for term in (*field.terms, *shared, *noise)])
        return cls(field, shared, noise, floor, logs, np.zeros(len(floor)))

    def with_field(self, field: Field, scale: float = 1.0) -> "Hierarchy":
        """With another prior, which starts at its own variances times `scale`."""
        terms = [attrs.evolve(term, variance=scale * term.variance) for term in field.terms]
        logs = np.append(np.log([t.variance for t in terms]), self.logs[len(self.field.terms) :])
        return attrs.evolve(self, field=attrs.evolve(field, terms=terms, relative=False), logs=logs)

    @property
    def terms(self) -> list[Term]:
        return [*self.field.terms, *self.shared, *self.noise]

    @property
    def variances(self) -> list[Array]:
        """Those of the prior's terms, of the shared errors and of the noise."""
        ends = np.cumsum([len(self.field.terms), len(self.shared)])
        return np.split(np.exp(self.logs), ends)

    @property
    def learns_prior(self) -> bool:
        is_open = any(term.width or isinstance(term.part, EdgeField) for term in self.field.terms)
        return is_open or self.field.variants is not None or self.field.was_learnt

    @property
    def edges(self) -> list[EdgeField]:
        return [term.part for term in self.field.terms if isinstance(term.part, EdgeField)]

    @cached_property
    def prior(self) -> Factor:
        return FactorSum([Factor.of(term.part) for term in self.field.terms], self.variances[0])

    @cached_property
    def sound_noise(self) -> Array:
        """The variance of each reading's independent error, if it is no outlier."""
        pairs = zip(self.noise, self.variances[2], strict=True)
        return np.asarray(self.floor + sum(variance * term.part for term, variance in pairs))

    @cached_property
    def shared_root(self) -> Array:
        pairs = zip(self.shared, self.variances[1], strict=True)
        return np.hstack([np.empty((len(self.floor), 0)), *(v**0.5 * t.part for t, v in pairs)])

    def shared_grams(self, rows: NDArray[np.intp]) -> list[Array]:
        """The covariance of these rows by each shared error. No new Jacobian changes it."""
        kept = self._shared_grams.get(key := rows.tobytes())
        if kept is None or kept[0] is not self.shared:
            roots = (term.part[rows] for term in self.shared)
            kept = self._shared_grams[key] = self.shared, [root @ root.T for root in roots]
        return kept[1]

    def shared_covariance(self, rows: NDArray[np.intp]) -> Array:
        """A new matrix with the sum of those."""
        return _weighted_sum(self.variances[1], self.shared_grams(rows), len(rows))

    def posterior(self, linear: Linear, temper: float = 1.0) -> Posterior:
        """With the noise's variance raised by the factor `temper`."""
        rows, prior = linear.rows, self.prior
        noise, shared = (temper * self.sound_noise + self.excess)[rows], self.shared_root[rows]
        if not self.shared and suits_state_space(prior, len(rows)):
            return InStateSpace(prior, linear.jacobian, noise, shared, dense_root(prior))
        if len(rows) <= MOST_ROWS:
            grams = *linear.grams(self.field.terms), *self.shared_grams(rows)
            signal = _weighted_sum(np.exp(self.logs), grams)
            noise = noise + ROUNDING * signal.diagonal()
            covariance = InnovationCovariance.of(signal, noise)
        else:
            whole = linear.whole(self)
            noise = noise + ROUNDING * whole.signal.diagonal()
            covariance = whole.factored(noise)
        errors = partial(self.shared_covariance, rows)
        return InReadingSpace(prior, linear.jacobian, noise, shared, covariance, errors)

    def learnt(self, linear: Linear, steps: int) -> "Hierarchy":
        """With the variances that give these readings the most evidence."""
        free = np.array([term.width > 0 for term in self.terms])
        if not free.any():
            return self
        components, innovation, hyperprior = self._components(linear, free)
        logs, most = self.logs.copy(), np.log([term.most for term in self.terms])[free]
        logs[free] = maximize_marginal_likelihood(
            components, innovation, logs[free], hyperprior, steps, tolerance=0.3, most=most
        )[0]
        return attrs.evolve(self, logs=logs)

    def score(self, linear: Linear) -> float:
        """The log evidence, less what the variances and the field's shape are unlikely by."""
        free = np.array([term.width > 0 for term in self.terms])
        mean, precision = self._hyperprior(free)
        away = self.logs[free] - mean
        evidence = self.posterior(linear).log_evidence(linear.innovation)
        return evidence - float(away @ precision @ away) / 2 - self.field.penalty

    def reweighted(
        self, mean: Array, posterior: Posterior | None = None, rng: Generator | None = None
    ) -> "Hierarchy":
        """With the edges that a field of this mean and this posterior suggests."""
        drawn = None if posterior is None or rng is None else posterior.anomalies(_EDGE_DRAWS, rng)
        terms = [
            attrs.evolve(term, part=term.part.reweighted(mean, drawn))
            if isinstance(term.part, EdgeField)
            else term
            for term in self.field.terms
        ]
        return attrs.evolve(self, field=attrs.evolve(self.field, terms=terms))

    def _hyperprior(self, free: NDArray[np.bool_]) -> Hyperprior:
        count = len(self.field.terms)
        covariance = np.diag([term.width**2 for term in self.terms]).astype(float)
        covariance[:count, :count] += self.field.together
        mean = np.log([term.variance for term in self.terms])
        return Hyperprior(mean[free], np.linalg.inv(covariance[np.ix_(free, free)]))

    def _components(
        self, linear: Linear, free: NDArray[np.bool_]
    ) -> tuple[VarianceComponents, Array, Hyperprior]:
        hyperprior, rows = self._hyperprior(free), linear.rows
        noise = (self.sound_noise + self.excess)[rows]
        is_learnt = [term.width > 0 for term in self.noise]
        is_level = is_learnt == [True] and (self.floor[rows] < 0.01 * noise).all()
        columns = linear.jacobian.shape[1] + sum(term.part.shape[1] for term in self.shared)
        if 2 * columns < len(rows) and columns <= MOST_ROWS and (is_level or not any(is_learnt)):
            linear, roots, rest = self._compressed(linear, noise)
            shared = [root @ root.T for root in roots]
            least, shapes = np.ones(columns), np.empty((0, columns))
            if is_level:
                least, shapes = 0 * least, np.full((1, columns), np.exp(-self.logs[-1]))
                hyperprior = _with_residual(hyperprior, self.logs[-1], rest, len(rows) - columns)
        else:
            linear = linear.thinned(self.learning_rows)
            rows, shared = linear.rows, self.shared_grams(linear.rows)
            pairs = zip(self.noise, self.variances[2], strict=True)
            least = (self.floor + self.excess + sum(v * t.part for t, v in pairs if not t.width))[
                rows
            ]
            shapes = np.array([t.part[rows] for t in self.noise if t.width]).reshape(-1, len(rows))
        matrices = [*linear.grams(self.field.terms), *shared]
        parts = list(zip(matrices, np.exp(self.logs), free, strict=False))
        fixed = [variance * matrix for matrix, variance, is_free in parts if not is_free]
        grams = np.array([matrix for matrix, _, is_free in parts if is_free])
        least = least + ROUNDING * sum(v * matrix.diagonal() for matrix, v, _ in parts)
        known = np.sum(fixed, axis=0) if fixed else None
        components = VarianceComponents(
            known, grams.reshape(-1, len(least), len(least)), least, shapes
        )
        return components, linear.innovation, hyperprior

    def _compressed(self, linear: Linear, noise: Array) -> tuple[Linear, list[Array], float]:
        """As few whitened readings as say the same, their shared errors, and the squares left."""
        parts = [linear.jacobian, *(term.part[linear.rows] for term in self.shared)]
        whole = triangular(np.column_stack([*parts, linear.innovation]) / np.sqrt(noise)[:, None])
        ends = np.cumsum([part.shape[1] for part in parts])
        jacobian, *shared, innovation = np.hsplit(whole[:-1], ends)
        fewer = Linear(jacobian, innovation[:, 0], np.arange(len(jacobian)))
        return fewer, shared, float(whole[-1, -1] ** 2)

    def projected(self, linear: Linear, rng: Generator) -> tuple["Hierarchy", Linear]:
        """The prior alone, and as few whitened combinations of readings as say all of it.

        They span the readings of its draws (the randomized range finder of Halko and others), and
        are at most `learning_rows`. If that would save little, the problem comes back as it is.
        """
        rows, count = linear.rows, min(FEW_ROWS, self.learning_rows)
        if 1.5 * count >= len(rows):
            return self, linear
        noise, shared = (self.sound_noise + self.excess)[rows], self.shared_root[rows]
        whitener = error_whitener(noise, shared, partial(self.shared_covariance, rows))
        drawn = np.empty((0, len(rows)))
        while True:
            more = self.prior.draws(count - len(drawn), rng) @ linear.jacobian.T
            drawn = np.vstack([drawn, whitener.reduce(more)])
            basis, rest = qr(drawn.T, mode="economic", check_finite=False)
            if count == self.learning_rows or np.mean(rest.diagonal()[-_PROBES:] ** 2) < _LEFT_OVER:
                break
            if 1.5 * (count := min(2 * count, self.learning_rows)) >= len(rows):
                return self, linear
        basis = whitener.expand(basis.T)
        fewer = Linear(basis @ linear.jacobian, basis @ linear.innovation, np.arange(count))
        logs = self.logs[: len(self.field.terms)]
        return Hierarchy(self.field, (), (), np.ones(count), logs, np.zeros(count)), fewer

    def matched_scale(self, linear: Linear) -> float:
        """The factor on the prior's variances that explains the size of the innovation."""
        some = linear.thinned(_ROWS_FOR_SCALE)
        noise = self.sound_noise[some.rows]
        signal = sum(
            variance * squares(Factor.of(term.part).reduce(some.jacobian).T)
            for term, variance in zip(self.field.terms, self.variances[0], strict=True)
        )
        if not (expected := float(np.sum(signal / noise))) > 0:
            return 1.0
        return max(float(np.sum(some.innovation**2 / noise)), len(noise)) / expected


def _weighted_sum(weights: Array, matrices: Sequence[Array], size: int = 0) -> Array:
    """A new matrix, with no temporary one. Further weights are ignored."""
    total = np.zeros(matrices[0].shape if matrices else (size, size))
    for weight, matrix in zip(weights, matrices, strict=False):
        blas.daxpy(matrix.ravel(), total.ravel(), a=weight)
    return total


def _with_residual(prior: Hyperprior, log: float, total: float, dof: int) -> Hyperprior:
    """After residuals that only the last variance explains, whose squares sum to `total` in it."""
    precision, pull = prior.precision.copy(), prior.precision @ prior.mean
    precision[-1, -1] += dof / 2
    pull[-1] += dof / 2 * (log + np.log(max(total / dof, 1e-12)))
    return Hyperprior(np.asarray(np.linalg.solve(precision, pull)), precision)
