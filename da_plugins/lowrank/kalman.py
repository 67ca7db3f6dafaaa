"""The extended Kalman filter, in square-root form."""

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse import diags_array

from da_core import (
    Array,
    Belief,
    Covariance,
    Ensemble,
    Expectation,
    Inflation,
    InputError,
    Observation,
    Prior,
    StateSpaceModel,
    fields,
)
from da_core.algebra import SquareRoot, centre, check_inflation, prior_mean, squares
from da_plugins.lowrank.carried import small
from da_plugins.lowrank.carried.differences import by_differences, with_jitter
from da_plugins.lowrank.carried.motion import by_tangent
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.scheme import CarryingScheme, believed, root_of
from da_plugins.lowrank.carried.stated_noise import replay_and_noise
from da_plugins.lowrank.whitening import given_factor

_MOST_ENTRIES = 2**26  # Of a root: 540 MB, and an update holds several.


@attrs.frozen(eq=False)
class ExtendedKalman(CarryingScheme):
    """The extended Kalman filter: one mean, and a square root of its covariance.

    It uses the model's `forecast_with_tangent`, or else differences of `forecast`. The diagnostic
    `model_runs` counts the states that each cycle sent through the model. It starts from the
    prior's mean and covariance, or else the members'. After that the members only sample the
    covariance, and `spread` is the covariance's own.

    Args:
        background: The covariance at the start, or a prior that has one. By default it is the
            prior's, or else the diagonal of the members'.
        rank: Keep only this many directions of the covariance exactly, and follow the rest with a
            few samples. Memory and work then grow in proportion to the state's size.
        iterations: The most Gauss-Newton steps in each update. By default an update whose
            linearization does not hold is iterated until it converges.
        inflation: A factor on the spread after each update, or an inflation rule.

    >>> from da_core import GaussianNoise, MatrixOperator, StaticModel, assimilate
    >>> reading = Observation(0, [3.0], MatrixOperator([[1.0]]), GaussianNoise(std=1.0))
    >>> result = assimilate(StaticModel(), ExtendedKalman(), [[-1.0], [1.0]], [reading])
    >>> result["mean"].values.round(6)
    array([[2.]])
    """

    background: Covariance | Prior | None = None
    rank: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.count(at_least=1))
    )
    iterations: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.count(at_least=1))
    )
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)

    def __attrs_post_init__(self) -> None:
        if self.background is not None:
            Covariance.of(self.background)

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        return self._begun(ensemble, centre(ensemble)[0], self.background, rng)

    def begin_from(self, prior: Prior, ensemble: Ensemble, rng: Generator) -> Belief:
        covariance = prior.covariance if self.background is None else self.background
        return self._begun(ensemble, prior_mean(prior, ensemble), covariance, rng)

    def _begun(
        self, ensemble: Ensemble, mean: Array, covariance: Covariance | Prior | None, rng: Generator
    ) -> Belief:
        rank = self._rank(Belief(ensemble))
        if rank * len(mean) > _MOST_ENTRIES:
            raise InputError(
                f"a covariance of rank {rank:,} for {len(mean):,} unknowns would take "
                f"{8e-9 * rank * len(mean):.1f} GB, several times over. Set the scheme's rank, to "
                f"{min(100, max(1, _MOST_ENTRIES // len(mean)))} or less for a start."
            )
        if covariance is None:
            factor = diags_array(np.sqrt(squares(centre(ensemble)[1])))
        else:
            factor = given_factor(covariance, ensemble.shape)
        return believed(
            mean, SquareRoot.of_sum([factor], len(mean), rank, rng), len(ensemble), {}, {}
        )

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        assert belief.mean is not None
        step = model.forecast_with_tangent(mean := belief.mean, start, stop)
        if step is not None and (moved := small.forecast(belief, step)) is not None:
            return moved
        rows = root_of(belief).stacked()
        if step is not None:
            return self._moved(belief, by_tangent(model, step, mean, rows), rng)
        replay, stated = replay_and_noise(model, mean, start, stop, rng)
        memory = with_jitter(replay, mean, rows, belief.carried.get("memory", {}))
        motion = by_differences(replay, mean, rows, len(belief.members), memory)
        motion.noise += stated
        return self._moved(belief, motion, rng)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        assert belief.mean is not None
        return small.expectation(belief, observation) or Linearized.of_mean(
            belief.mean, root_of(belief), observation, products=False
        )

    def _rank(self, belief: Belief) -> int:
        size: int = belief.members.shape[1]
        return min(self.rank or size, size)
