"""Putting a result together, with its summary and its verdict."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from da_core.arrays import brief
from da_core.component_errors import explained
from da_core.errors import InputError
from da_core.interfaces.finding import Finding
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.scheme import AnalysisScheme
from da_core.results.blocks import Block, JoinedShape
from da_core.results.summary import summary
from da_core.verdict.judgement import as_attributes, examine

if TYPE_CHECKING:
    import xarray as xr


def assemble(
    frame: "xr.Dataset",
    blocks: list[Block],
    recorders: Sequence[Recorder] = (),
    scheme: AnalysisScheme | None = None,
) -> "xr.Dataset":
    """A frame, with the cycles of `blocks`, their summary and their verdict."""
    joined = JoinedShape(blocks, frame.sizes["sensor"]).join(blocks)
    result = frame.assign({name: tuple(value) for name, value in joined.items()})
    result, _, verdict = conclude(result, recorders, scheme)
    result.attrs |= verdict
    return result


def conclude(
    result: "xr.Dataset",
    recorders: Sequence[Recorder],
    scheme: AnalysisScheme | None,
) -> tuple["xr.Dataset", dict[str, Any], dict[str, str]]:
    """A copy of a result with the variables that sum it up, those variables, and its verdict."""
    figures = {name: tuple(value) for name, value in summary(result, recorders).items()}
    result, added = result.merge(figures), []
    if result.attrs["status"] == "done" and result.sizes["time"]:
        parts: list[AnalysisScheme | Recorder] = [] if scheme is None else [scheme]
        for part in (*parts, *recorders):
            added += _findings(part, result)
    return result, figures, as_attributes(examine(result, added))


def _findings(part: AnalysisScheme | Recorder, result: "xr.Dataset") -> list[Finding]:
    try:
        returned = part.verdict_findings(result)
        findings = list(returned) if isinstance(returned, Iterable) else [returned]
    except Exception as error:
        raise explained(error, "after the last cycle")  # noqa: B904 - it sets the cause.
    for finding in findings:
        if not isinstance(finding, Finding):
            raise InputError(
                f"{type(part).__name__}.verdict_findings returned {brief(returned)}. "
                "Return a list of Finding(level, sentence)."
            )
    return findings
