"""One run's workers, and how its members are dealt out to them."""

import os
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.programs.batch import run_one, side_by_side
from da_core.programs.program import Answer, Job
from da_core.workers.calls import Reply, Surroundings, attended
from da_core.workers.place import Place
from da_core.workers.tasks import Death, Shared, Task

_TASKS_PER_WORKER = 4  # So that members of unequal cost even out, and a retry is short.
_SHORT_SECONDS = 0.02  # Of a task, beside which its way there and back would count.

Call = tuple[Callable[..., Any], tuple[Any, ...], int | None]
"""A function of `calls`, its arguments after the component, and the place of its task."""


class Crew:
    """`workers` processes, or the cluster at `scheduler`, until it is closed or collected."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        self.executor = Place(workers, scheduler).executor()
        self.close = weakref.finalize(self, self.executor.close)
        self.linearizations: set[str] = set()  # The tokens of those in use.
        self._costs: dict[str, float] = {}
        self._warned: dict[Any, Any] = {}

    def launch(self, jobs: Mapping[int, Job]) -> Generator[tuple[int, Answer], None, None]:
        """The `Launcher` of outside programs."""
        tasks = ((number, Task(run_one, (job,))) for number, job in jobs.items())
        with self._results(tasks) as results:
            for number, answer in results:
                if isinstance(answer, Death):
                    answer = Answer(failure=f"its worker ended {answer.how}, also when tried again")
                yield number, answer

    def replies(self, component: Shared, calls: Sequence[Call]) -> list[Reply | Death]:
        """In order. What a call warned of or raised is warned of or raised here."""
        around = Surroundings(os.getcwd(), np.geterr())  # noqa: PTH109
        tasks = (
            (number, Task(attended, (function, arguments, around), component, place))
            for number, (function, arguments, place) in enumerate(calls)
        )
        replies = {}
        with self._results(tasks) as results:
            for number, reply in results:
                replies[number] = reply
                if isinstance(reply, Reply):
                    for warning in reply.warned:
                        warnings.warn_explicit(*warning, registry=self._warned)
                    if reply.error is not None:
                        raise reply.error
        return [replies[number] for number in range(len(calls))]

    def by_member(
        self, component: Any, name: str, function: Any, ensemble: Ensemble, *arguments: Any
    ) -> Array:
        """What the method `name` gives for each member alone, or NaN if that kills its worker.

        Members share a task only to save messages, so the result does not depend on the workers.
        A component that is not `Shared` is called here, and only its programs run on the workers.
        """
        count, size = len(ensemble), self.executor.size
        if not isinstance(component, Shared):
            alone = [
                partial(function, component, [m], ensemble[[m]], *arguments) for m in range(count)
            ]
            return _stacked({m: one[0] for m, one in enumerate(side_by_side(alone))}, count, name)
        is_short = self._costs.get(name, np.inf) * count < _SHORT_SECONDS * _TASKS_PER_WORKER * size
        groups = np.array_split(
            np.arange(count), min(count, size * (1 if is_short else _TASKS_PER_WORKER))
        )
        values: dict[int, Array] = {}
        deaths: dict[int, Death] = {}
        while groups:
            calls = [(function, (g.tolist(), ensemble[g], *arguments), None) for g in groups]
            replies, suspects = self.replies(component, calls), []
            for group, reply in zip(groups, replies, strict=True):
                if isinstance(reply, Reply):
                    values.update(zip(group.tolist(), reply.value, strict=True))
                    self._costs[name] = reply.seconds / len(group)
                elif len(group) == 1:
                    deaths[int(group[0])] = reply
                else:
                    suspects += np.split(group, len(group))
            groups = suspects
        if deaths:
            if 2 * len(deaths) > count:
                raise killed(name, deaths[min(deaths)], f" for {len(deaths)} of {count} members")
            text = f"{name} killed its worker {deaths[min(deaths)].how} for member {min(deaths)}"
            warnings.warn(f"{text}. {len(deaths)} of {count} members failed.", EllidaWarning, 3)
        return _stacked(values, count, name)

    def check_open(self) -> None:
        if not self.close.alive:
            raise InputError("this filter's workers have been closed. Use it before `close`.")

    def _results(
        self, tasks: Iterable[tuple[int, Task]]
    ) -> closing[Generator[tuple[int, Any], None, None]]:
        self.check_open()
        return closing(self.executor.results(tasks))


def killed(name: str, death: Death, share: str = "") -> FilterError:
    return FilterError(
        f"{name} killed its worker {death.how}{share}, also when tried again. Look for a crash in "
        "compiled code, or for too little memory, which fewer workers would mend.",
        kind="worker",
    )


def _stacked(values: Mapping[int, Array], count: int, name: str) -> Array:
    shapes = {value.shape for value in values.values()}
    if len(shapes) > 1 or (shape := min(shapes))[:1] != (1,):
        raise InputError(
            f"{name} returned the shape {' and '.join(map(str, sorted(shapes)))} for one member. "
            "Workers give it one member at a time, and it must return one row for each."
        )
    failed = np.full(shape, np.nan)
    return np.concatenate([values.get(member, failed) for member in range(count)])
