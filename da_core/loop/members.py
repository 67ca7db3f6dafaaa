"""Checking an ensemble, and replacing its failed members."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, as_floats
from da_core.errors import FilterError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.loop import kernels
from da_core.loop.plain import Plain


def checked_ensemble(value: Any) -> Ensemble:
    """A float64 copy of a user's first ensemble."""
    ensemble = as_floats(value, "the ensemble").copy()
    if ensemble.ndim != 2 or not ensemble.shape[1]:
        raise InputError(
            f"the ensemble must have the shape (members, state), not {ensemble.shape}."
        )
    if len(ensemble) < 2:
        raise InputError(
            f"the ensemble needs at least 2 members, not {len(ensemble)}. Its shape is "
            f"{ensemble.shape}, and is read as (members, state), not (state, members)."
        )
    if not np.isfinite(ensemble).all():
        member, component = np.argwhere(~np.isfinite(ensemble))[0]
        raise InputError(
            f"member {member} of the ensemble starts with {ensemble[member, component]} in "
            f"component {component}. Give finite values."
        )
    return ensemble


def declared_size(component: StateSpaceModel | ObservationOperator) -> int | None:
    """The size of the states that a component takes, if it says."""
    names = getattr(component, "state_names", None) if component.state_size is None else None
    return component.state_size if names is None else len(names)


def check_state_size(ensemble: Ensemble, component: StateSpaceModel | ObservationOperator) -> None:
    """Refuse an ensemble whose states are not of the size that `component` declares."""
    size = declared_size(component)
    if size is None or size == ensemble.shape[1]:
        return
    if size == len(ensemble):
        raise _transposed(ensemble, component)
    raise InputError(
        f"{type(component).__name__} has {size} state components, but the ensemble of shape "
        f"(members, state) = {ensemble.shape} has {ensemble.shape[1]}. Make the prior match it."
    )


def check_orientation(ensemble: Ensemble, observation: Observation) -> None:
    """After a failure, see whether an operator of undeclared size takes only the transpose."""

    def fits(candidate: Ensemble) -> bool:
        try:
            observation.predict(candidate)
        except Exception:  # Whatever a user's operator raises here means "no".
            return False
        return True

    undeclared = observation.operator.state_size is None
    if undeclared and not fits(ensemble) and fits(np.ascontiguousarray(ensemble.T)):
        raise _transposed(ensemble, observation.operator) from None


def returned_ensemble(value: Any, shape: tuple[int, ...], owner: object, method: str) -> Ensemble:
    """What a component's method returned, as an ensemble of the right shape."""
    if type(value) is np.ndarray and value.shape == shape:
        return as_floats(value, method)
    name = f"{type(owner.scheme if isinstance(owner, Plain) else owner).__name__}.{method}"
    ensemble = as_floats(value, f"what {name} returns")
    if ensemble.shape != shape:
        raise InputError(
            f"{name} returned the shape {ensemble.shape}. It must keep the ensemble's shape, "
            f"(members, state) = {shape}."
        )
    return ensemble


def moments(belief: Belief) -> tuple[Array, float]:
    """A belief's mean above its spread, and the root mean square of that spread."""
    mean, spread, size = belief.mean, belief.spread, belief.members.shape[1]
    both = np.empty((2, size))
    if mean is None or spread is None:
        rms_spread = kernels.moments(belief.members, both)
        if mean is spread:
            return both, rms_spread
        mean, spread = both[0] if mean is None else mean, both[1] if spread is None else spread
    if len(mean) != size or len(spread) != size:
        raise InputError(
            f"a belief's mean and spread need an entry for each of the {size} components of its "
            f"members, not {len(mean)} and {len(spread)}."
        )
    return both, kernels.given_moments(mean, spread, both)


def not_finite(rows: Ensemble) -> NDArray[np.bool_]:
    """Which rows hold a NaN or an infinity."""
    return ~np.asarray(np.isfinite(rows).all(axis=1))


@attrs.define
class Repairs:
    """Keeps the beliefs of one cycle valid, and counts the members that it replaced."""

    model: StateSpaceModel
    shape: tuple[int, ...]
    rng: Generator
    replaced: int = 0
    _retrying: bool = False

    def valid(self, belief: Belief, owner: object, method: str) -> Belief:
        """What a method returned, with its failed members replaced, and constrained."""
        constrain = self.model.constrain
        members = returned_ensemble(belief.members, self.shape, owner, method)
        if not kernels.all_finite(members):
            failed = not_finite(members)
            members = replace(members, failed, f"after the {method}", self.rng)
            self.replaced += int(failed.sum())
        if (constrained := constrain(members)) is not members:
            members = returned_ensemble(constrained, self.shape, self.model, "constrain")
        if (mean := belief.mean) is not None:
            row = returned_ensemble(mean[None], (1, self.shape[1]), owner, method)
            if not kernels.all_finite(row):
                raise FilterError(
                    f"the estimate is not finite after the {method}. The filter has diverged: try "
                    "a shorter model step or a narrower prior."
                )
            if (constrained := constrain(row)) is not row:
                mean = returned_ensemble(constrained, row.shape, self.model, "constrain")[0]
        if members is belief.members and mean is belief.mean:
            return belief
        return attrs.evolve(belief, members=members, mean=mean)

    def unreadable(self, belief: Belief, failed: NDArray[np.bool_]) -> Belief:
        """The belief with new members in place of those whose readings are not finite."""
        self.replaced += 0 if self._retrying else int(failed.sum())
        self._retrying = True
        members = replace(belief.members, failed, "in their predicted readings", self.rng)
        return self.valid(attrs.evolve(belief, members=members), self.model, "forecast")


def replace(ensemble: Ensemble, failed: NDArray[np.bool_], stage: str, rng: Generator) -> Ensemble:
    """A copy in which each failed member is the others' mean plus a random mix of their anomalies.

    A copy of a healthy member would not do: without process noise it never parts from its twin.
    """
    count = int(failed.sum())
    if 2 * count > len(ensemble):
        raise FilterError(
            f"{count} of {len(ensemble)} members are not finite {stage}. The filter has diverged: "
            "try a shorter model step, more members or a narrower prior."
        )
    healthy = ensemble[~failed]
    mean = healthy[0] + (healthy - healthy[0]).mean(axis=0)
    mix = rng.standard_normal((count, len(healthy))) / math.sqrt(max(len(healthy) - 1, 1))
    repaired = ensemble.copy()
    repaired[failed] = mean + mix @ (healthy - mean)
    return repaired


def _transposed(ensemble: Ensemble, component: object) -> InputError:
    return InputError(
        f"the ensemble has the shape {ensemble.shape}, but {type(component).__name__} takes "
        f"{len(ensemble)} state components, so it seems to be (state, members). It must be "
        "(members, state): pass its transpose."
    )
