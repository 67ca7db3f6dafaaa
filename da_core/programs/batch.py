"""Running many jobs side by side."""

import time
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from typing import TypeVar

from da_core.programs import ledger, scope
from da_core.programs.failures import Failures
from da_core.programs.member_run import MemberRun
from da_core.programs.program import Answer, Job

Value = TypeVar("Value")


def run_all(jobs: Sequence[Job], in_advance: bool = False) -> list[Answer]:
    """The answer to each job. One that is known already is not run again."""
    cycle, book = scope.current.get() or scope.Scope(lasting=True), ledger.current.get()
    questions, known = ledger.keys(jobs), cycle.answers
    keys = [f"{question}-{cycle.repeats.get(question, 0)}" for question in questions]
    missing: dict[str, int] = {}
    for number, (key, job) in enumerate(zip(keys, jobs, strict=True)):
        answer = known.get(key) or (book and book.find(key, cycle.lasting))
        if answer and (answer.failure or job.size in (None, len(answer.numbers))):
            known[key] = answer
        else:
            missing.setdefault(key, number)
    if missing and cycle.wanted is not None:
        cycle.wanted += jobs
        raise _Later
    if missing:
        launch = cycle.launcher or run_here
        with closing(launch({number: jobs[number] for number in missing.values()})) as finished:
            for number, answer in finished:
                known[keys[number]] = answer
                if book is not None and not answer.failure:
                    book.add(keys[number], answer, cycle.lasting)
    answers = [known[key] for key in keys]
    # A filter repeats a forecast to see whether the seed decides it, so that one is run again.
    for question, job in zip(questions, jobs, strict=True):
        if "seed" in job.values and not in_advance:
            cycle.repeats[question] = cycle.repeats.get(question, 0) + 1
    cycle.note(Failures.among(jobs, answers))
    return answers


class _Later(BaseException):
    """Leaves a call whose jobs have been noted. No `except Exception` of a user's stops it."""


def side_by_side(calls: Sequence[Callable[[], Value]]) -> list[Value]:
    """The values of calls that each wait for a program, whose runs go together.

    Each call is begun, and left at its first run. When those have finished it is made again.
    """
    if (cycle := scope.current.get()) is None:
        return [call() for call in calls]
    values: dict[int, Value] = {}
    wanted = cycle.wanted = []
    try:
        for number, call in enumerate(calls):
            with suppress(_Later):
                values[number] = call()
    finally:
        cycle.wanted = None
    run_all(wanted, in_advance=True)
    return [values[number] if number in values else call() for number, call in enumerate(calls)]


def run_here(jobs: Mapping[int, Job]) -> Generator[tuple[int, Answer], None, None]:
    """Poll from this thread, so that Ctrl-C arrives here and ends every program."""
    from loky import cpu_count

    waiting, pause = deque(jobs.items()), 0.0
    workers = waiting[0][1].program.workers or cpu_count()
    active: dict[int, MemberRun] = {}
    try:
        while waiting or active:
            while waiting and len(active) < workers:
                number, job = waiting.popleft()
                active[number] = MemberRun(job)
                active[number].start()
                pause = 0.0005
            time.sleep(pause)
            pause = min(1.2 * pause, 0.05)
            for number, run in list(active.items()):
                if (answer := run.poll()) is not None:
                    del active[number]
                    yield number, answer
    finally:
        for run in active.values():
            run.abandon()


def run_one(job: Job) -> Answer:
    """A worker's task."""
    return dict(run_here({0: job}))[0]
