"""What the programs that run within one cycle have in common.

A program may lie deep inside a user's own component, which could pass nothing down to it, and
which passes a failed member up as mere NaN. So the cycle is a context variable.
"""

from collections.abc import Callable, Generator, Mapping
from contextvars import ContextVar, Token

from da_core.errors import FilterError
from da_core.programs.failures import Failures
from da_core.programs.program import Answer, Job

Launcher = Callable[[Mapping[int, Job]], Generator[tuple[int, Answer], None, None]]
"""Runs numbered jobs, and gives each answer as it comes."""

current: ContextVar["Scope | None"] = ContextVar("scope", default=None)


class Scope:
    """Within it, `launcher` runs the programs, and no operator's run is repeated.

    If it ends in what looks like a divergence after programs failed, the error is told why.
    A resumed run goes through a twin's truth again, so that scope's answers are `lasting`.
    It forgets its runs when it ends, and may then be entered again.
    """

    __slots__ = (
        "_before",
        "_failures",
        "_is_latest",
        "answers",
        "lasting",
        "launcher",
        "repeats",
        "wanted",
    )

    def __init__(self, launcher: Launcher | None = None, lasting: bool = False) -> None:
        self.launcher, self.lasting = launcher, lasting
        self.answers: dict[str, Answer] = {}
        self.repeats: dict[str, int] = {}
        self.wanted: list[Job] | None = None  # While this is a list, jobs are only put on it.
        self._failures: Failures | None = None

    def note(self, failures: Failures | None) -> None:
        """How the latest batch of runs went."""
        self._failures, self._is_latest = failures or self._failures, failures is not None

    def __enter__(self) -> None:
        self._before: Token[Scope | None] | None = current.set(self)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        assert self._before is not None
        current.reset(self._before)
        failures, self._failures, self._before = self._failures, None, None
        if self.answers or self.repeats:
            self.answers, self.repeats = {}, {}
        if failures is None or not isinstance(error, FilterError) or error.kind != "diverged":
            return
        if self._is_latest and 2 * failures.failed > failures.total:
            error.args = failures.error().args
        else:
            error.args = (f"{error}\nA run of {failures.owner} had failed. {failures.first}",)
        if self._is_latest:
            error.kind = "program"
