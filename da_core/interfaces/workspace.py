"""What a run lends to a scheme whose one update is long: its workers, and a place to save."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
from numpy.typing import NDArray

from da_core.interfaces.operator import ObservationOperator

Mapper = Callable[[Sequence[tuple[Any, ...]]], list[Any]]


@attrs.frozen(eq=False)
class Workspace:
    """This one has no workers and saves nothing. A filter's has the run's own.

    Args:
        operator: The observation's, which works here even if the run has workers.
        reject: The run's limit on an innovation. A scheme that judges the readings only after its
            fit applies it then, and lists what it set aside in `Hindsight.rejected`.
    """

    operator: ObservationOperator
    reject: float | None = attrs.field(default=None, kw_only=True)

    def mapper(self, function: Callable[..., Any], shared: object) -> Mapper:
        """Gives `function(shared, *arguments)` for each of some arguments, side by side."""
        return lambda calls: [function(shared, *arguments) for arguments in calls]

    def keep(self, name: str, values: Mapping[str, Any]) -> None:
        """Save numbers and arrays until this cycle is done, in case the run is killed before."""

    def kept(self, name: str) -> dict[str, NDArray[Any]] | None:
        """What the run that is being resumed had saved under this name."""
        return None
