"""Running tasks on this machine's processes."""

from collections import deque
from collections.abc import Generator, Iterable
from multiprocessing.connection import wait
from typing import Any

from da_core.workers.child import Child, pack, unpack
from da_core.workers.tasks import Key, Task

# A process that a child has forked can hold its pipe open after its death.
_SECONDS_BETWEEN_CHECKS = 0.5


class Processes:
    """An `Executor` of `size` children. Each starts when it is first needed."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._children: dict[int, Child] = {}

    def results(self, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Any], None, None]:
        waiting = iter(tasks)
        placed: dict[int, deque[tuple[Key, Task]]] = {}
        busy: dict[int, Key] = {}

        def begin(place: int, key: Key, task: Task) -> None:
            busy[place] = key
            self._children.setdefault(place, Child()).begin(pack(task), task.shared)

        def fill() -> None:
            for place, queue in placed.items():
                if queue and place not in busy:
                    begin(place, *queue.popleft())
            while len(busy) < self.size and (item := next(waiting, None)):
                if item[1].place is None:
                    begin(next(p for p in range(self.size) if p not in busy), *item)
                elif (place := item[1].place % self.size) in busy:
                    placed.setdefault(place, deque()).append(item)
                else:
                    begin(place, *item)

        try:
            fill()
            while busy:
                pipes = {place: self._children[place].connection for place in busy}
                ready = wait(pipes.values(), _SECONDS_BETWEEN_CHECKS)
                for place in [p for p, pipe in pipes.items() if pipe in ready or not ready]:
                    if (reply := self._children[place].reply()) is not None:
                        key = busy.pop(place)
                        fill()
                        yield key, unpack(reply)
        finally:
            for place in busy:
                self._children[place].stop()

    def close(self) -> None:
        for child in self._children.values():
            child.stop()
