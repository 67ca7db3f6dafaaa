"""What an executor is given, and what it gives back."""

import uuid
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, Protocol, TypeVar

import attrs

Key = TypeVar("Key")


@attrs.frozen(eq=False)
class Shared:
    """A pickled object that many tasks need. Each worker is sent it once, and keeps it loaded."""

    pickled: bytes = attrs.field(repr=False)
    token: str = attrs.field(factory=lambda: uuid.uuid4().hex)


class Task(NamedTuple):
    """A call of `function`, whose first argument is the `shared` object if there is one.

    Tasks with the same `place` go to the same worker, for as long as that lives.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    shared: Shared | None = None
    place: int | None = None


class Death(NamedTuple):
    """In place of a task's value: it killed each process that tried it. `how` ends a sentence."""

    how: str


class Executor(Protocol):
    """Runs tasks in child processes, and tries a task again if its process dies."""

    @property
    def size(self) -> int:
        """How many tasks it can run at once."""

    def results(self, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Any], None, None]:
        """Each task's value or `Death`, as it finishes. Closing this ends the unfinished ones."""

    def close(self) -> None: ...
