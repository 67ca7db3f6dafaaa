"""What a check of a finished run has to say."""

from typing import Literal, TypeAlias, get_args

import attrs

from da_core import fields

Level: TypeAlias = Literal["consistent", "doubtful", "wrong"]
LEVELS: tuple[Level, ...] = get_args(Level)


@attrs.frozen
class Finding:
    """One sentence of a verdict. Schemes and recorders add theirs in `verdict_findings`.

    Args:
        level: The best verdict that the run can still get: `"wrong"`, `"doubtful"`, or
            `"consistent"` for a mere note.
        sentence: What was found, where and when, and what to do about it.

    >>> from da_core import Recorder
    >>> class Overflow(Recorder):
    ...     def verdict_findings(self, result):
    ...         if result["mean"].max() > 2:
    ...             yield Finding("wrong", "The level rises above the rim of the tank.")
    """

    level: Level = attrs.field(validator=fields.choice(*LEVELS))
    sentence: str = attrs.field(validator=attrs.validators.instance_of(str))
