"""The Gauss-Newton method: linearize, step, and shorten the step until the cost falls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import attrs

Point = TypeVar("Point")


class Step(NamedTuple):
    """What the problem proposes, when it is linearized about a point.

    Args:
        cost: The cost at that point. Infinity lets any finite trial pass, as in a continuation.
        slope: The rate at which the cost falls along the whole step, at its start.
        direction: Whatever `LeastSquares.attempt` needs.
        length: The share of the step to try first.
    """

    cost: float
    slope: float
    direction: Any
    length: float = 1.0


@attrs.define(eq=False)
class Fit(Generic[Point]):
    """Where the iteration from one start ended.

    Args:
        point: The best point.
        step: The last linearization. It is about `point`, or about the point before it.
        iterations: The steps that were taken.
        converged: Whether the problem's own test ended it. It did not if the iterations ran out,
            if no share of a step lowered the cost, or if the problem gave the fit up.
        stalled: Whether no share of the last step lowered the cost.
    """

    point: Point
    step: Step
    iterations: int = 0
    converged: bool = False
    stalled: bool = False


class LeastSquares(ABC, Generic[Point]):
    """A problem for `gauss_newton`. Its points are values of any kind.

    The cost may change from one linearization to the next, as when weights are learnt on the way.

    Attributes:
        tolerance: The slope at which a fit has converged. For a cost of −2 ln density, the slope is
            twice the squared length of the step in posterior standard deviations.
        sufficient: The share of the promised fall that a trial must deliver (Armijo's rule).
        shrink: The factor on the length after a trial fails.
        shortest: The least length to try.
    """

    tolerance: float = 1e-20
    sufficient: float = 0.1
    shrink: float = 0.5
    shortest: float = 2.0**-12

    @abstractmethod
    def linearize(self, point: Point, iteration: int) -> Step:
        """The step from `point`, which was reached in this many steps."""

    @abstractmethod
    def attempt(self, step: Step, length: float) -> tuple[Point, float]:
        """Where this share of the step leads, and the cost there. NaN fails like infinity."""

    def attempts(self, steps: list[Step], lengths: list[float]) -> list[tuple[Point, float]]:
        """`attempt` for each fit that goes on. Override it to run them together."""
        return list(map(self.attempt, steps, lengths))

    def is_negligible(self, step: Step) -> bool:
        """Whether the fit has converged without this step."""
        return math.isfinite(step.cost) and step.slope <= self.tolerance + 1e-13 * abs(step.cost)

    def is_final(self, point: Point) -> bool:
        """Whether a step that led here has converged, which saves a linearization to show it."""
        return False

    def pursued(self, fits: list[Fit[Point]], going: list[int], rounds: int) -> list[int]:
        """Which of the fits that are `going` to keep on with, after so many rounds of attempts."""
        return going


def gauss_newton(
    problem: LeastSquares[Point], starts: Sequence[Point], iterations: int
) -> list[Fit[Point]]:
    """The fit from each start, after at most `iterations` steps, which is at least 1.

    The fits go side by side, so that a problem can run their trials in one batch.
    """
    fits = [Fit(start, problem.linearize(start, 0)) for start in starts]
    lengths, going, rounds = [fit.step.length for fit in fits], list(range(len(fits))), 0
    while True:
        for i in going:
            fits[i].converged = fits[i].converged or problem.is_negligible(fits[i].step)
        going = [i for i in going if not (fits[i].converged or fits[i].stalled)]
        if not (going := problem.pursued(fits, going, rounds)):
            return fits
        trials = problem.attempts([fits[i].step for i in going], [lengths[i] for i in going])
        rounds += 1
        for i, (point, cost) in zip(going[:], trials, strict=True):
            fit = fits[i]
            if not cost < fit.step.cost - problem.sufficient * lengths[i] * fit.step.slope:
                lengths[i] *= problem.shrink
                fit.stalled = lengths[i] < problem.shortest
                continue
            fit.point, fit.iterations = point, fit.iterations + 1
            fit.converged = problem.is_final(point)
            if fit.converged or fit.iterations >= iterations:
                going.remove(i)
            else:
                fit.step = problem.linearize(point, fit.iterations)
                lengths[i] = fit.step.length
