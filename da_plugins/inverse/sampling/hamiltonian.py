"""One chain of Hamiltonian Monte Carlo, split about a Gaussian that is near the posterior.

The motion under that Gaussian is an exact rotation, so only what the posterior has beyond it limits
the step, however many components the readings do not see (Shahbaba et al. 2014). With no gradient,
one rotation is the preconditioned Crank-Nicolson proposal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_plugins.inverse.sampling.target import Target

_FEW, _STRIDE = 30, 4.0  # With no gradient and few coordinates, random walks take turns.
_DIVERGED = 100.0  # A trajectory is given up once its energy has risen by so much.


class Reference(NamedTuple):
    """A Gaussian that differs from the standard one only along the orthonormal rows of `basis`.

    Args:
        centre: Its mean.
        root: The symmetric root of its covariance along them.
    """

    centre: Array
    basis: Array
    root: Array

    def stretch(self, rows: Array) -> Array:
        """Rows times the root of the whole covariance."""
        inside = rows @ self.basis.T
        return np.asarray(rows + (inside @ self.root - inside) @ self.basis)

    def scores(self, points: Array) -> Array:
        """The standard normal rows that `stretch` takes to these points."""
        inside = (points - self.centre) @ self.basis.T
        shrunk = np.linalg.solve(self.root, inside.T).T
        return np.asarray(points - self.centre + (shrunk - inside) @ self.basis)


class Segment(NamedTuple):
    """The work of a chain between two exchanges.

    Args:
        step: The angle of one rotation, before a random factor.
        lengths: The number of rotations for each draw. With none, a draw needs no gradient.
        thinning: Every so many draws are kept.
    """

    reference: Reference
    step: float
    lengths: NDArray[np.intp]
    thinning: int = 1


class Walk(NamedTuple):
    """What a chain did in a segment. The last of its kept `points` is where it stands.

    `readings` has the sums over those points of their readings' powers 0 to 2, about `Target.near`.
    """

    points: Array
    readings: Array
    acceptance: float
    divergences: int
    runs: int


def walk(target: Target, segment: Segment, start: Array, seed: list[int]) -> Walk:
    rng, problem, reference = np.random.default_rng(seed), target.problem(), segment.reference
    has_gradient = bool(segment.lengths.any())

    def at(scores: Array) -> tuple[float, Array, Array]:
        """The energy, the force beyond the reference's own, and the readings."""
        point = reference.centre + reference.stretch(scores)
        energy, gradient, readings = target.energy(problem, point, has_gradient)
        force = scores - reference.stretch(gradient) if has_gradient else gradient
        return energy, force, readings - target.near

    kept, chances, divergences = [], [], 0
    with np.errstate(all="ignore"):
        scores = reference.scores(start)
        energy, force, readings = at(scores)
        sums = np.zeros((3, len(readings)))
        for number, length in enumerate(segment.lengths, 1):
            # The short steps let a chain into the narrow parts, and out of them.
            angle = min(segment.step * rng.uniform(0.4, 1.4), math.pi / 2)
            cos, sin = math.cos(angle), math.sin(angle)
            place, momentum, push = scores, rng.standard_normal(len(scores)), force
            before = energy + float(momentum @ momentum) / 2
            if is_walk := not has_gradient and len(scores) <= _FEW and number % 2 == 0:
                # Far out on a ridge, a rotation towards the centre would always be refused.
                place = scores + _STRIDE * 10 ** rng.uniform(-1, 0) * momentum / len(scores) ** 0.5
                there, push, read = at(place)
                rise = there - energy
            else:
                for _ in range(max(length, 1)):
                    momentum = momentum + angle / 2 * push
                    place, momentum = cos * place + sin * momentum, cos * momentum - sin * place
                    there, push, read = at(place)
                    momentum = momentum + angle / 2 * push
                    if not (rise := there + float(momentum @ momentum) / 2 - before) < _DIVERGED:
                        divergences, rise = divergences + has_gradient, math.inf
                        break
            chance = math.exp(min(0.0, -rise))
            chances += [] if is_walk else [chance]
            if rng.random() < chance:
                scores, energy, force, readings = place, there, push, read
            if number % segment.thinning == 0:
                kept.append(scores)
                sums += readings ** np.arange(3)[:, None]
    points = reference.centre + reference.stretch(np.array(kept))
    return Walk(points, sums, float(np.mean(chances)), divergences, problem.forward.runs)
