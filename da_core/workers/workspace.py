"""A filter's workspace: its crew, and the ledger beside its checkpoints."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
from numpy.typing import NDArray

from da_core.interfaces.workspace import Mapper, Workspace
from da_core.programs import ledger

if TYPE_CHECKING:
    from da_core.workers.crew import Crew


@attrs.frozen(eq=False)
class RunWorkspace(Workspace):
    crew: "Crew | None"

    def mapper(self, function: Callable[..., Any], shared: object) -> Mapper:
        if (crew := self.crew) is None:
            return super().mapper(function, shared)
        from da_core.workers.crew import killed
        from da_core.workers.parcels import packed
        from da_core.workers.tasks import Death

        if (parcel := packed(shared)) is None:  # It holds a program, whose runs are sent instead.
            return super().mapper(function, shared)

        def values(calls: Sequence[tuple[Any, ...]]) -> list[Any]:
            found = []
            for reply in crew.replies(parcel, [(function, each, None) for each in calls]):
                if isinstance(reply, Death):
                    raise killed(type(self.operator).__name__, reply)
                found.append(reply.value)
            return found

        return values

    def keep(self, name: str, values: Mapping[str, Any]) -> None:
        if (book := ledger.current.get()) is not None:
            book.keep(name, values)

    def kept(self, name: str) -> dict[str, NDArray[Any]] | None:
        book = ledger.current.get()
        return None if book is None else book.kept(name)
