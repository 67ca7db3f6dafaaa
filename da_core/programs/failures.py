"""Saying which runs of a program failed, and where their log is."""

from collections.abc import Sequence
from typing import NamedTuple

from da_core.errors import FilterError
from da_core.programs.program import Answer, Job


class Failures(NamedTuple):
    """Of `total` runs, `failed` did: first that of `member`, for `reason`."""

    owner: str
    failed: int
    total: int
    member: int
    reason: str

    @classmethod
    def among(cls, jobs: Sequence[Job], answers: Sequence[Answer]) -> "Failures | None":
        failed = [member for member, answer in enumerate(answers) if answer.failure]
        if not failed:
            return None
        reason = answers[failed[0]].failure
        return cls(jobs[0].program.owner, len(failed), len(jobs), failed[0], reason)

    @property
    def first(self) -> str:
        if self.total > 1:
            return f"Member {self.member}: {self.reason}"
        return self.reason[0].upper() + self.reason[1:]

    def error(self) -> FilterError:
        runs = f"{self.failed} of {self.total} members"
        if self.failed == self.total:
            runs = f"every member ({self.total} of {self.total})" if self.total > 1 else "the state"
        return FilterError(
            f"the program of {self.owner} failed for {runs}. {self.first}\nRead that log. "
            "Mend the program, or keep the state within the range that it accepts.",
            kind="program",
        )
