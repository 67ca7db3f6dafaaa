"""Several chains, which spend a budget of runs in segments.

Between segments they share what they have learnt, report their progress and may be saved. A segment
depends only on the seed and on what came before it, so workers and interruptions change nothing.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, FilterError
from da_core.algebra import Spectrum
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.sampling.hamiltonian import Reference, Segment, Walk
from da_plugins.inverse.sampling.preconditioner import averaged_gramian, widened
from da_plugins.inverse.sampling.target import Target

# Where the rounds of the warm-up end, as shares of it. Each but the last gives a new reference.
_ROUNDS = (0.2, 0.5, 0.85, 1.0)
_WARM_UP, _LONGEST_WARM_UP = 0.25, 8000  # a share of the evaluations, and their number
_FOR_JACOBIANS, _MOST_JACOBIANS = 0.04, 20  # in one round
_ACCEPTANCE, _ACCEPTANCE_WITHOUT_GRADIENT = 0.88, 0.3
_TRAJECTORY = 2.0  # in widths of the posterior; π / 2 would do for a Gaussian
_MOST_STEPS = 200
_SEGMENTS = 20  # after the warm-up, each of at most:
_LONGEST_SEGMENT = 500  # evaluations of one chain
_FEWEST_EVALUATIONS, _FEWEST_DRAWS = 400, 8
_FOR_FOUR_CHAINS = 5000
_MOST_DRAWS, _MOST_NUMBERS = 5000, 2e7  # that are kept of a chain, and of all together
_MOST_ENTRIES = 5e7  # of a whitened Jacobian

Walker = Callable[[Sequence[tuple[Segment, Array, list[int]]]], list[Walk]]
"""Gives `walk` of the target for each set of its other arguments."""


@attrs.define(eq=False)
class Progress:
    """All that the chains need to go on.

    Args:
        points: (chain, draw, coordinates), of the present round of the warm-up or else of the run.
        spent: The runs so far.
        round: That of the warm-up. After the last, the draws count.
        width: The factor on the length of the trajectories.
        readings: The sum of the walks' `readings` since the warm-up.
    """

    reference: Reference
    points: Array
    step: float
    spent: int = 0
    segments: int = 0
    round: int = 0
    width: float = 1.0
    divergences: int = 0
    transitions: int = 0
    readings: Array | float = 0.0

    def stored(self) -> dict[str, Any]:
        """As arrays and numbers."""
        own = attrs.asdict(self, recurse=False)
        return own.pop("reference")._asdict() | own  # type: ignore[no-any-return]

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Progress":
        values = {name: x if x.ndim else x.item() for name, x in stored.items()}
        return cls(Reference(*(values.pop(name) for name in Reference._fields)), **values)


class Sample(NamedTuple):
    """What the chains found.

    Args:
        draws: (chain, draw, state).
        predicted: The mean of their readings.
        reading_variance: The variance of those.
        divergent: The share of the trajectories that broke down.
    """

    draws: Array
    predicted: Array
    reading_variance: Array
    divergent: float


def can_sample(found: Fit) -> bool:
    """Whether the runs that are left, and the memory, allow chains that are worth having."""
    problem, size = found.problem, len(found.point.latent)
    fits = len(problem.fitted) * min(found.prior.size, 3 * size) <= _MOST_ENTRIES
    return fits and not found.is_reduced and _FEWEST_EVALUATIONS <= problem.forward.left < math.inf


@attrs.define(eq=False)
class Chains:
    """They spend all the runs that the fit has left."""

    found: Fit
    target: Target
    walker: Walker
    seed: int
    budget: int = attrs.field(init=False)
    cost: int = attrs.field(init=False)  # Of one evaluation. With 1 there is no gradient.

    def __attrs_post_init__(self) -> None:
        self.budget, runs = int(self.found.problem.forward.left), self.target.gradient_runs
        self.cost = runs if runs and self.budget >= runs * _FEWEST_EVALUATIONS else 1

    def start(self) -> Progress:
        """Near the mode, with the Gaussian about it."""
        responses = self._responses(self.found.linear.jacobian)
        spectrum, innovation = Spectrum.of(responses.T), self.found.linear.innovation
        weights = self.target.whiten(innovation) @ spectrum.sensors / (1 + spectrum.values)
        reference = averaged_gramian([responses], weights @ spectrum.sources)
        count = 4 if self.budget >= _FOR_FOUR_CHAINS * self.cost else 2
        scores = self._generator(0).standard_normal((count, responses.shape[1]))
        points = reference.centre + 0.1 * reference.stretch(scores)
        return Progress(reference, points[:, None], 0.15)

    def run(self, progress: Progress) -> Iterator[Progress]:
        """`progress` after each further segment."""
        warm_up = min(_WARM_UP * self.budget, _LONGEST_WARM_UP * self.cost)
        while (segment := self._segment(progress, warm_up)) is not None:
            number, ends = progress.segments + 1, progress.points[:, -1]
            walks = self.walker([(segment, e, [self.seed, number, c]) for c, e in enumerate(ends)])
            points = np.array([walk.points for walk in walks])
            progress.points = np.concatenate([progress.points, points], axis=1)
            progress.spent += sum(walk.runs for walk in walks)
            progress.segments = number
            if progress.round < len(_ROUNDS):
                self._adapt(progress, float(np.mean([walk.acceptance for walk in walks])), warm_up)
            else:
                progress.divergences += sum(walk.divergences for walk in walks)
                progress.readings = progress.readings + sum(walk.readings for walk in walks)
                progress.transitions += len(walks) * len(segment.lengths)
            stage = "warming up" if progress.round < len(_ROUNDS) else "sampling"
            text = f"{stage}: {progress.spent:,} of {self.budget:,} runs"
            logging.getLogger("ellida.progress").info(text)
            yield progress

    def sample(self, progress: Progress) -> Sample | None:
        """`None` if the runs ended before there were a few draws."""
        if progress.round < len(_ROUNDS) or progress.points.shape[1] <= _FEWEST_DRAWS:
            return None
        problem, (count, total, squares) = self.found.problem, np.asarray(progress.readings)
        variance = np.maximum(squares / count - (total / count) ** 2, 0.0)
        readings = self.target.near + total / count, variance
        draws = np.array([problem.state(self.target.latents(each)) for each in progress.points])
        return Sample(draws[:, 1:], *readings, progress.divergences / progress.transitions)

    def _segment(self, progress: Progress, warm_up: float) -> Segment | None:
        chains, _, size = progress.points.shape
        each = chains * self.cost
        steps = 1.0
        if self.cost > 1:
            steps = float(np.clip(_TRAJECTORY * progress.width / progress.step, 1, _MOST_STEPS))
        thinning, wanted = 1, max(warm_up / each / 25, 2 * steps)
        if progress.round == 0:  # The first reference is poor, and long trajectories are wasted.
            steps, wanted = min(steps, 5), min(wanted, max(warm_up / each / 25, 10))
        if progress.round == len(_ROUNDS):
            most = min(_MOST_DRAWS, _MOST_NUMBERS / chains / max(size, len(self.target.field.mean)))
            thinning = math.ceil((self.budget - warm_up) / each / steps / most)
            wanted = min(self.budget / each / _SEGMENTS, _LONGEST_SEGMENT)
            wanted = max(wanted, 2 * steps * thinning)
        shares = self._generator(progress.segments + 1).uniform(0.5, 1.5, round(wanted / steps) + 1)
        lengths = np.maximum(np.round(steps * shares), 1).astype(np.intp)
        lengths = lengths if self.cost > 1 else np.ones_like(lengths)
        # A segment starts with an evaluation of where each chain stands.
        count = int((np.cumsum(lengths) + 1 <= (self.budget - progress.spent) / each).sum())
        lengths = lengths[: count // thinning * thinning] * (self.cost > 1)
        return (
            Segment(progress.reference, progress.step, lengths, thinning) if len(lengths) else None
        )

    def _adapt(self, progress: Progress, acceptance: float, warm_up: float) -> None:
        goal = _ACCEPTANCE if self.cost > 1 else _ACCEPTANCE_WITHOUT_GRADIENT
        rate = 1.0 if progress.round == len(_ROUNDS) - 1 else 2.0
        progress.step = min(progress.step * math.exp(rate * (acceptance - goal)), math.pi / 2)
        if progress.spent < _ROUNDS[progress.round] * warm_up:
            return
        if progress.round and self.cost > 1:
            progress.width *= _too_short_by(progress)
        progress.round += 1
        _, count, size = progress.points.shape
        points, ends = progress.points[:, count // 4 :].reshape(-1, size), progress.points[:, -1:]
        if progress.round < len(_ROUNDS):
            runs = self.found.problem.jacobian_runs + 1
            number = int(min(_FOR_JACOBIANS * self.budget / runs, _MOST_JACOBIANS, len(points)))
            chosen = points[self._generator(-progress.segments).permutation(len(points))[:number]]
            before = self.found.problem.forward.runs
            reference = averaged_gramian(self._jacobians(chosen), points.mean(axis=0))
            progress.spent += self.found.problem.forward.runs - before
            self.found.problem.forward.runs = before  # The caller counts `spent`.
            moves = len(points) * (0.5 if self.cost > 1 else 0.1 * progress.step**2)
            progress.reference = widened(reference, points, moves)
        progress.points = ends

    def _jacobians(self, points: Array) -> Iterator[Array]:
        problem, rows = self.found.problem, len(self.found.problem.fitted)
        yield self._responses(self.found.linear.jacobian)
        for latent in self.target.latents(points):
            try:
                jacobian = problem.jacobian(latent, problem.predict(latent[None])[0])
            except FilterError as error:  # A draw may lie at the edge of the operator's range.
                if error.kind != "diverged":
                    raise
            else:
                yield self._responses(jacobian[:rows])

    def _responses(self, jacobian: Array) -> Array:
        """(readings, coordinates), whitened."""
        return self.target.whiten(self.target.root.reduce(jacobian).T).T

    def _generator(self, number: int) -> Generator:
        return np.random.default_rng([self.seed, abs(number), 100 + (number < 0)])


def _too_short_by(progress: Progress) -> float:
    """The factor on the trajectories that would leave the slower directions uncorrelated.

    Along a curved ridge a chain moves more slowly than its spreads suggest.
    """
    points = progress.points @ progress.reference.basis.T
    jumps = np.square(np.diff(points, axis=1))
    if len(jumps := jumps[jumps.any(axis=2)]) < _FEWEST_DRAWS:
        return 1.0
    correlations = 1 - jumps.mean(axis=0) / (2 * points.var(axis=(0, 1)) + 1e-300)
    angle = math.acos(np.clip(np.quantile(correlations, 0.9), -1, 1))
    return float(np.clip(math.pi / 2 / max(angle, 0.1), 0.8, 1.6))
