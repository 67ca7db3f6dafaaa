"""The verdict on a run, and how a result stores it."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs

from da_core.arrays import brief
from da_core.errors import InputError
from da_core.interfaces.finding import LEVELS, Finding, Level
from da_core.verdict import course, fit, spread, unknowns
from da_core.verdict.chance import FEW_CYCLES
from da_core.verdict.culprits import by_parity
from da_core.verdict.evidence import Evidence, gather
from da_core.verdict.misfits import find_misfits
from da_core.verdict.sensors import sensor_findings
from da_core.wording import counted, share

if TYPE_CHECKING:
    import xarray as xr

JUDGED = frozenset({"time", "mean", "spread", "observed", "predicted", "innovation"})
"""The variables without which there is no verdict."""


@attrs.frozen
class Verdict:
    """Whether a run can be trusted. `judge` returns one.

    Args:
        level: `"consistent"` if every test passed, or else `"doubtful"` or `"wrong"`.
        findings: What the tests found, in sentences. Likely causes come before their effects.
        tested: What the verdict rests on, and what it cannot show.
    """

    level: Level
    findings: list[str]
    tested: str


def as_attributes(verdict: Verdict) -> dict[str, str]:
    """The attributes in which a result stores a verdict. `findings` has one on each line."""
    findings = "\n".join(verdict.findings)
    return {"verdict": verdict.level, "findings": findings, "tested": verdict.tested}


def judge(result: "xr.Dataset") -> Verdict:
    """Return the verdict that is stored with a result, or work it out if there is none.

    >>> from da_core import GaussianNoise, MatrixOperator, Observation, StaticModel, assimilate
    >>> from da_plugins.enkf import ETKF
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> readings = rng.normal(size=(100, 4))
    >>> readings[40:, 2] = 0.5
    >>> sensors, noise = MatrixOperator(np.ones((4, 1))), GaussianNoise(std=1.0)
    >>> observations = [Observation(t, y, sensors, noise) for t, y in enumerate(readings)]
    >>> verdict = judge(assimilate(StaticModel(), ETKF(), rng.normal(size=(10, 1)), observations))
    >>> verdict.level, verdict.findings[0][:47]
    ('doubtful', 'Sensor 2 is stuck at 0.5 from time 40 to 99. Ma')
    """
    if not JUDGED.issubset(getattr(result, "variables", ())):
        raise InputError(
            f"judge takes the result of a run, not {brief(result)}. Open one with load_result."
        )
    stored = result.attrs
    # Attributes outlive a selection of cycles, and the verdict was on all of them.
    whole = stored.get("status") == "done" and result.get("cycles") == result.sizes["time"]
    if not whole or stored.get("verdict") not in LEVELS:
        return examine(result)
    findings = str(stored.get("findings", "")).splitlines()
    return Verdict(stored["verdict"], findings, str(stored.get("tested", "")))


def examine(result: "xr.Dataset", added: Iterable[Finding] = ()) -> Verdict:
    """Run every test on a result. `added` are the findings of its scheme and recorders."""
    evidence = gather(result)
    findings, settled = [*course.ending(evidence), *spread.runaway(result), *added], 0
    if blind := list(fit.blind(evidence)):
        findings = [*blind, *findings]
    elif evidence.count.any():
        found, settled = _of_readings(evidence)
        findings += found
    findings += [
        *course.setbacks(evidence),
        *spread.against_truth(result),
        *course.losses(evidence),
        *unknowns.strays(result),
        *unknowns.overstated_noise(result),
        *unknowns.wandering(result),
    ]
    findings.sort(key=lambda finding: finding.level == "consistent")
    level = LEVELS[max((LEVELS.index(finding.level) for finding in findings), default=0)]
    sentences = [" ".join(finding.sentence.split()) for finding in findings]
    return Verdict(level, sentences, _tested(evidence, settled))


def _of_readings(evidence: Evidence) -> tuple[list[Finding], int]:
    """How the forecasts and the estimates fit the readings, and the period in which they settled.

    The first test that fails gives the account, since the later ones would see the same fault.
    """
    residuals = evidence  # A result of an earlier release has none of its own.
    if "analysis_residual" in evidence.result:
        own = gather(evidence.result, "analysis_residual")
        residuals = own if own.count.any() else evidence
    misfits, fitted, used = find_misfits(evidence), find_misfits(residuals), ~evidence.withheld
    settled, later = misfits.settled, max(misfits.settled, fitted.settled)
    may_prove = residuals.is_of_residuals and (misfits.failing | fitted.failing)[used].any()
    proven = by_parity(residuals, later) if may_prove else None
    if not proven and fit.stops_short(residuals, later):  # That is no fault of a sensor.
        fitted.wrong[:, used] = False
        residuals.spikes.forget(used)
    noise = [] if proven else list(fit.noise_too_low(residuals, later, spared=1))
    is_noisy = bool(noise) and fit.is_white(residuals, later)
    first = (
        (residuals, fitted) if proven and not misfits.failing[used].any() else (evidence, misfits)
    )
    found, has_cause = sensor_findings(*first, proven, is_noisy)
    found += course.tracking(evidence, settled)
    noise = [] if has_cause and not is_noisy else noise
    found += fit.last_fit(evidence, names=not noise)
    if noise:
        return [*noise, *found], later
    if not _fails(found):
        found += fit.overconfident(evidence, later)
    if residuals.is_of_residuals and not _fails(found):
        found += sensor_findings(residuals, fitted, proven).findings
    for test in (
        fit.noise_too_low(residuals, later, spared=0),
        fit.loose_fit(residuals, later),
        course.persistence(evidence, settled),
    ):
        if not _fails(found):
            found += test
    return found, later


def _fails(findings: list[Finding]) -> bool:
    return any(finding.level != "consistent" for finding in findings)


def _tested(evidence: Evidence, settled: int) -> str:
    result, cycles = evidence.result, int(evidence.edges[-1])
    read = evidence.count.any(axis=0)
    if not read.any():
        return "There were no readings to test."
    withheld = int((read & evidence.withheld).sum())
    text = (
        f"Tested: the readings of {counted(int(read.sum()), 'sensor')}"
        f"{f' ({withheld:,} withheld)' * bool(withheld)} against their forecasts "
        f"{'and their estimates ' * bool(evidence.joint.readings.any())}in "
        f"{counted(cycles, 'cycle')}"
    )
    if settled:
        text += f", allowing until time {evidence.time(evidence.edges[settled])} to settle"
    text += ", and the estimate against the truth." if "error" in result else "."
    if "mean_coverage" in result and math.isfinite(coverage := float(result["mean_coverage"])):
        text += f" The 90% band holds {share(coverage)} of the true values, which is not judged."
    if cycles < FEW_CYCLES:
        text += " So few cycles show only gross faults, and not whether the spread is right."
    if result.attrs.get("readings") == "simulated":
        text += " The readings are simulated, not measured."
    elif "error" not in result:
        text += " There is no truth to compare with, and a wrong state can fit the readings."
        text += " Set observations.withhold to test it on sensors that it does not use." * (
            not withheld
        )
    return text
