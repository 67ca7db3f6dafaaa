"""The errors and the warning that Ellida raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class EllidaError(Exception):
    """The base of every error that Ellida raises.

    When one stops a run, `result` holds the finished cycles. Otherwise it is `None`.

    `kind` says what failed, so that no program has to read the message: `"input"`, `"diverged"`
    (the filter), `"component"` (it raised), `"program"` (an outside one), `"worker"` (a process
    died, or cannot load its work), `"cluster"` (it is out of reach), or `"system"` (anything else,
    such as a full disk).

    >>> InputError("members must be at least 2.").kind
    'input'
    >>> FilterError("the simulator crashed.", kind="program").kind
    'program'
    """

    result: Any = None
    kind: str = "system"

    def __init__(self, *args: object, kind: str | None = None) -> None:
        super().__init__(*args)
        if kind is not None:
            self.kind = kind


class InputError(EllidaError, ValueError):
    """A file, a setting or an argument is wrong. The message gives the place and the remedy."""

    kind = "input"


class FilterError(EllidaError):
    """A run cannot go on: the ensemble diverged, or an update has no solution.

    When it leaves the filter loop, `time` is the time of the failed cycle.
    """

    time: float | None = None
    kind = "diverged"


class ComponentError(FilterError):
    """A component raised an exception of its own, which is this error's `__cause__`."""

    kind = "component"


class EllidaWarning(UserWarning):
    """The run goes on, but its result may not be what you expect."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `word`, or else lists the valid names."""
    names = sorted(valid)
    by_lower_case = {name.lower(): name for name in names}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else '.'}"
