"""Keeping a belief valid: replacing its failed members, and constraining it."""

import math
from operator import attrgetter

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.arrays import Ensemble
from da_core.ensembles import all_finite, not_finite
from da_core.errors import FilterError, InputError
from da_core.interfaces.belief import Belief, Expectation
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import AnalysisScheme
from da_core.shapes import returned_ensemble

# All of a belief but its members and its mean. `attrs.evolve` is several times slower.
_OTHER_FIELDS = attrgetter(*list(attrs.fields_dict(Belief))[2:])
_REPLACEMENT_TRIES = 10
_DIVERGED = (
    "The filter has diverged: try another scheme, the default one first, or a narrower prior. Only "
    "if the model fails with no readings too, shorten its step."
)


@attrs.define
class Repairs:
    """Keeps the beliefs of one cycle valid, and counts the members that it replaced."""

    model: StateSpaceModel
    shape: tuple[int, ...]
    rng: Generator
    replaced: int = 0

    def valid(self, belief: Belief, owner: object, method: str) -> Belief:
        """What a method returned, with its failed members replaced, and constrained."""
        model, shape, mean = self.model, self.shape, belief.mean
        members = returned_ensemble(belief.members, shape, owner, method)
        if not all_finite(members):
            failed = not_finite(members)
            members = _replaced(members, failed, f"after the {method}", self.rng)
            self.replaced += int(failed.sum())
        if (constrained := model.constrain(members)) is not members:
            members = returned_ensemble(constrained, shape, model, "constrain")
        if mean is not None:
            row = returned_ensemble(mean[None], (1, shape[1]), owner, method)
            if not all_finite(row):
                raise FilterError(f"the estimate is not finite after the {method}. {_DIVERGED}")
            if (constrained := model.constrain(row)) is not row:
                mean = returned_ensemble(constrained, row.shape, model, "constrain")[0]
        if members is belief.members and mean is belief.mean:
            return belief
        return Belief(members, mean, *_OTHER_FIELDS(belief))

    def readable(
        self,
        belief: Belief,
        scheme: AnalysisScheme,
        observation: Observation,
        offered: NDArray[np.bool_] | None,
    ) -> tuple[Belief, Expectation]:
        """A belief and what it expects, with new members for any that the sensors cannot read."""
        for attempt in range(_REPLACEMENT_TRIES):
            expected, shape = scheme.expect(belief, observation), observation.values.shape
            if expected.mean.shape != shape or expected.deviations.shape[1:] != shape:
                raise _misshapen(expected, scheme, shape[0])
            if (readings := expected.members) is None or all_finite(readings):
                return belief, expected
            if not (
                failed := not_finite(readings if offered is None else readings[:, offered])
            ).any():
                return belief, expected
            self.replaced += 0 if attempt else int(failed.sum())
            members = _replaced(belief.members, failed, "in their predicted readings", self.rng)
            belief = self.valid(attrs.evolve(belief, members=members), self.model, "forecast")
        raise FilterError(
            f"{type(observation.operator).__name__}.observe is not finite for some members, nor "
            "for their replacements. Let the model's `constrain` keep states where it is defined."
        )


def _misshapen(expected: Expectation, scheme: AnalysisScheme, sensors: int) -> InputError:
    return InputError(
        f"{type(scheme).__name__}.expect gave a mean of shape {expected.mean.shape} and deviations "
        f"of shape {expected.deviations.shape}. Each needs a last axis for the {sensors} sensors."
    )


def _replaced(
    ensemble: Ensemble, failed: NDArray[np.bool_], stage: str, rng: Generator
) -> Ensemble:
    """A copy in which each failed member is the others' mean plus a random mix of their anomalies.

    A copy of a healthy member would not do: without process noise it never parts from its twin.
    """
    count = int(failed.sum())
    if 2 * count > len(ensemble):
        raise FilterError(f"{count} of {len(ensemble)} members are not finite {stage}. {_DIVERGED}")
    healthy = ensemble[~failed]
    mean = healthy[0] + (healthy - healthy[0]).mean(axis=0)
    mix = rng.standard_normal((count, len(healthy))) / math.sqrt(max(len(healthy) - 1, 1))
    repaired = ensemble.copy()
    repaired[failed] = mean + mix @ (healthy - mean)
    return repaired
