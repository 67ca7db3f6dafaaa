"""A component in which some numbers take a value for each member."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Array
from da_core.errors import InputError
from da_core.interfaces.overrides import outdates
from da_core.unknowns.blueprints import Anatomy, Blueprint, Route, spelt

_METHODS = ("forecast", "forecast_with_tangent", "observe", "jacobian", "linearize", "constrain")
_ONE = np.ones(1)


@attrs.frozen(eq=False)
class Varied:
    """A blueprint whose whole-numbered slots are columns of the parameters.

    Args:
        blueprint: Of the component.
        keys: The column of each parameter that it holds, by its key from the component.
        fixed: The values of its other slots, which are the same for all members.
        base: The component with those, and with its parameters as they were stated.
    """

    blueprint: Blueprint
    keys: Mapping[str, int]
    fixed: Mapping[Any, Any] = attrs.field(factory=dict)
    base: Any = attrs.field(init=False)
    columns: Sequence[int] = attrs.field(init=False)
    takes_member_values: bool = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        base, columns = self.blueprint.build(self.fixed), sorted(set(self.keys.values()))
        # A subclass with methods of its own would not know where the members' values are.
        is_fast = (
            bool(columns)
            and hasattr(base, "with_member_values")
            and not any(outdates(type(base), name, "with_member_values") for name in _METHODS)
        )
        is_fast = is_fast and base.with_member_values(dict.fromkeys(self.keys, _ONE)) is not None
        object.__setattr__(self, "base", base)
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "takes_member_values", is_fast)

    @classmethod
    def of(cls, component: Any, slots: Sequence[tuple[Route, Any]], anatomy: Anatomy) -> "Varied":
        """`component`, with a slot at the end of each route."""
        keys = {spelt(route): slot for route, slot in slots if isinstance(slot, int)}
        return cls(anatomy.blueprint(component, slots), keys)

    def given(self, fixed: Mapping[Any, Any]) -> "Varied":
        """With other values in the slots that all members share."""
        if self.blueprint.slots.isdisjoint(fixed):
            return self
        return Varied(self.blueprint, self.keys, fixed)

    def together(self, parameters: Array) -> Any:
        """One component for all rows of `parameters`, or `None` if it cannot be had."""
        if not self.columns:
            return self.base
        if not self.takes_member_values:
            return None
        return self.base.with_member_values({k: parameters[:, j] for k, j in self.keys.items()})

    def alone(self, parameters: Array) -> Any:
        """The component for one row of parameters."""
        component = self.together(parameters[None])
        return self.rebuilt(parameters) if component is None else component

    def each(self, parameters: Array) -> Iterator[tuple[slice, Any]]:
        """Runs of rows, with the component for each."""
        if (component := self.together(parameters)) is not None:
            yield slice(None), component
            return
        own = parameters[:, self.columns]
        starts = [0, *(np.flatnonzero((own[1:] != own[:-1]).any(axis=1)) + 1).tolist(), len(own)]
        for first, last in itertools.pairwise(starts):
            yield slice(first, last), self.rebuilt(parameters[first])

    def rebuilt(self, parameters: Array) -> Any:
        values = {column: float(parameters[column]) for column in self.columns}
        try:
            return self.blueprint.build({**self.fixed, **values})
        except (ValueError, TypeError) as error:
            said = ", ".join(f"{key} = {values[j]:g}" for key, j in list(self.keys.items())[:5])
            raise InputError(
                f"{type(self.base).__name__} refuses the unknown {said}: {error} Give the unknown "
                "`bounds`. A number that must be whole, or has only one valid value, cannot be one."
            ) from None
