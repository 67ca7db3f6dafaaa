"""The report of one run."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from da_core import plots
from da_core.interfaces.variables import CORE_NAMES
from da_core.plots.drawing import PANELS
from da_core.plots.health import rank_names
from da_core.plots.series import evenly, require, unit_of
from da_core.reports import outputs
from da_core.reports.content import (
    Banner,
    Grid,
    Page,
    Picture,
    Section,
    settings_grid,
)
from da_core.reports.pictures import picture
from da_core.reports.unknowns import unknowns_content
from da_core.results.summary import scalars
from da_core.verdict.evidence import Evidence, gather
from da_core.verdict.judgement import judge
from da_core.wording import counted, name_of, number, share

if TYPE_CHECKING:
    import xarray as xr

_SENSOR_ROWS, _LISTED = 200, 100
_HEADLINES = {
    "rmse": ("Error", "root mean square, against the truth"),
    "mean_spread": ("Spread", "the error that the estimate claims"),
    "mean_coverage": ("Coverage", "truth inside the 90% band"),
    "residual_rmse": ("Misfit", "root mean square, against the readings"),
    "withheld_rmse": ("Misfit, withheld", "at sensors that were not used"),
}


def run_page(result: "xr.Dataset") -> Page:
    """Judge a run and draw it."""
    require(
        result,
        "mean",
        "spread",
        "observed",
        "predicted",
        "innovation",
        why="Is it a result of a run?",
    )
    evidence = gather(result)
    sections = []
    if result.sizes["time"]:
        pictures = list(_plugin_pictures(result))
        sections = [
            Section("Pictures", pictures),
            Section("Estimates", list(_estimates(result, bool(pictures)))),
            Section("What was learnt", _learnt(result)),
            Section("Unknowns", list(unknowns_content(result))),
            *outputs.sections(result),
            Section("Readings", list(_readings(result, evidence))),
            Section("Innovations", list(_innovations(result))),
            Section("Spread and ranks", list(_spread_and_ranks(result))),
            Section("Missing and rejected", list(_gaps(result, evidence))),
        ]
    sections += [Section("Numbers", _numbers(result)), Section("Settings", _settings(result))]
    title = str(result.attrs.get("name") or "Run")
    headlines = list(_headlines(result, evidence))
    return Page(title, _subtitle(result), _banner(result), headlines, sections)


def _banner(result: "xr.Dataset") -> Banner:
    verdict = judge(result)
    if verdict.level == "consistent":
        return Banner("good", "No test found a fault.", [*verdict.findings, verdict.tested])
    tone: Literal["bad", "doubtful"] = "bad" if verdict.level == "wrong" else "doubtful"
    first, *others = [*verdict.findings, verdict.tested]
    return Banner(tone, first, others)


def _subtitle(result: "xr.Dataset") -> str:
    times = result["time"].values
    facts = [counted(len(times), "cycle")]
    if len(times) > 1:
        facts[0] += f" from time {times[0]:.6g} to {times[-1]:.6g}"
    nouns = {"member": "member", "state": "state component", "sensor": "sensor"}
    facts += [counted(result.sizes[k], noun) for k, noun in nouns.items() if k in result.sizes]
    if "window" in result.attrs:
        first, last = result.attrs["window"]
        facts.append(f"scored from {first:.6g} " + ("on" if math.isinf(last) else f"to {last:.6g}"))
    if source := result.attrs.get("readings"):
        facts.append(f"readings: {source}")
    return " · ".join(facts)


def _headlines(result: "xr.Dataset", evidence: Evidence) -> Iterator[tuple[str, str, str]]:
    for name, (label, hint) in _HEADLINES.items():
        if name in result and not math.isnan(value := float(result[name])):
            yield share(value) if name == "mean_coverage" else number(value), label, hint
    if result.sizes["time"] > 1 and not math.isnan(size := evidence.usual_size()):
        yield number(round(size, 2)), "Innovation size", "the median sensor's; should be near 1"
    if total := result["observed"].size:
        missing, rejected = int(evidence.missing.sum()), int(evidence.rejected.sum())
        hint = f"{missing:,} missing, {rejected:,} rejected"
        if withheld := int(evidence.withheld.sum()):
            hint += f", {counted(withheld, 'sensor')} withheld"
        yield share(evidence.used.sum() / total), "Readings used", hint


def _plugin_pictures(result: "xr.Dataset") -> Iterator[Picture]:
    from da_core.discovery import figures_for

    try:
        figures = figures_for(result)
    except Exception as error:
        yield Picture("The plugins' pictures", problem=f"{type(error).__name__}: {error}")
        return
    main_plugin = next(iter(figures), "").partition(".")[0]
    for name, draw in sorted(figures.items(), key=lambda f: not f[0].startswith(f"{main_plugin}.")):
        own_text = None if isinstance(draw, partial) else draw.__doc__
        summary = (own_text or "").strip().partition("\n")[0]
        yield from picture(f"{summary} ({name})" if summary else name, partial(draw, result))


def _estimates(result: "xr.Dataset", is_drawn: bool) -> Iterator[Picture | Grid]:
    """`is_drawn` says that a plugin has pictures, which show a field better than its numbers do."""
    size, is_numbered = result.sizes["state"], result["state"].dtype.kind in "iu"
    is_field = is_drawn and ("points" in result or (is_numbered and size > _LISTED))
    if result.sizes["time"] == 1 and size <= _LISTED and not is_field:
        yield _components(result)
    if result.sizes["time"] > 1:
        some = f" {PANELS} of the {size:,} components are drawn." * (size > PANELS)
        caption = f"The estimate over time. The band is the mean ± 1.645 spreads.{some}"
        yield from picture(caption, partial(plots.estimates, result))
    if (result.sizes["time"] == 1 or size > PANELS) and not is_field:
        yield from picture("Every component at the last time.", partial(plots.final_state, result))


def _components(result: "xr.Dataset") -> Grid:
    names = [name for name in ("mean", "spread", "truth") if name in result]
    rows = []
    for i, values in enumerate(np.array([result[name].values[-1] for name in names]).T):
        unit = unit_of(result, "state", i)
        label = name_of(result, "state", i) + (f" [{unit}]" if unit else "")
        rows.append([label, *(f"{value:.6g}".replace("-", "−") for value in values)])
    headings = ["Component", *map(str.capitalize, names)]
    return Grid("Each component", headings, rows, range(1, len(headings)), folded=len(rows) > 12)


def _learnt(result: "xr.Dataset") -> list[Grid]:
    """What the scheme and the recorders noted of a single cycle, where that is a few numbers."""
    rows = []
    for name, output in result.data_vars.items() if result.sizes["time"] == 1 else ():
        if name in CORE_NAMES or "time" not in output.dims or output.ndim > 2:
            continue
        values = np.ravel(output.values)
        if "sensor" in output.dims:  # The few levels that the readings share.
            values = np.unique(values[(values == values) & ~np.isnan(result["observed"].values[0])])
        elif "state" in output.dims and len(np.unique(values)) == 1:
            values = values[:1]
        if 0 < len(values) <= 3:
            words = ("no", "yes") if values.dtype.kind == "b" else None
            texts = (words[value] if words else number(value) for value in values.tolist())
            rows.append((str(name), ", ".join(texts)))
    return [Grid("What the update found", ("Name", "Value"), rows, [1])] if rows else []


def _readings(result: "xr.Dataset", evidence: Evidence) -> Iterator[Picture]:
    count, sensors = result.sizes["sensor"], None
    caption = "The readings, and what the sensors would read if the estimate were true."
    if count > PANELS and result.sizes["time"] > 1:
        suspects = [*np.flatnonzero(evidence.repeats.stuck()), *evidence.spikes.largest][:2]
        worst = np.argsort(-np.nan_to_num(evidence.sizes()))[:2]
        first = [int(sensor) for sensor in (*suspects, *worst)]
        others = map(int, evenly(count, PANELS - len(set(first))))
        spare = map(int, evenly(count, PANELS))
        sensors = sorted(list(dict.fromkeys([*first, *others, *spare]))[:PANELS])
        caption += f" Of {count:,} sensors, {PANELS} are drawn, the worst among them."
    if count:
        yield from picture(caption, partial(plots.readings, result, sensors=sensors))


def _innovations(result: "xr.Dataset") -> Iterator[Picture]:
    if not result.sizes["sensor"]:
        return
    caption = "Each reading less its forecast, in units of the miss that spread and noise explain. "
    joint = result.get("joint_innovation_ratio")  # It is NaN if the scheme makes its own forecasts.
    if result.sizes["time"] == 1 and joint is not None and joint.notnull().all():
        caption += "That forecast is the prior's, so a pattern is no fault: it is the signal."
    else:
        caption += "It should look like noise: a lasting pattern points to a sensor or the model."
    yield from picture(caption, partial(plots.innovations, result))
    if result.sizes["time"] > 1:
        yield from picture(
            "Their mean square. If it stays well above 1, the filter is overconfident or lost.",
            partial(plots.innovation_ratio, result),
        )


def _spread_and_ranks(result: "xr.Dataset") -> Iterator[Picture]:
    if result.sizes["time"] > 1 and "rms_spread" in result:
        caption = "The spread: the error that the filter expects of itself."
        caption += " The true error should be about as large." * ("error" in result)
        yield from picture(caption, partial(plots.error_and_spread, result))
    # A scheme that counts its model runs lays its members out in a pattern, so no rank is fair.
    are_draws = "model_runs" not in result and result.sizes["time"] > 1
    if are_draws and "rank_histogram" in result and result["rank_histogram"].values.any():
        yield from picture(
            "The truth's rank among the members. A U means too little spread, a dome too much.",
            partial(plots.rank_histogram, result),
        )
    if rank_names(result):
        caption = "The ranks that the scheme kept: how many directions the readings inform."
        yield from picture(caption, partial(plots.ranks, result))


def _gaps(result: "xr.Dataset", evidence: Evidence) -> Iterator[Picture | Grid]:
    lost = evidence.missing + evidence.rejected
    if lost.any() and result.sizes["time"] > 1:
        caption = "Readings that were missing, or were rejected as outliers."
        yield from picture(caption, partial(plots.gaps, result))
    listed = list(range(len(lost)))
    caption = "Each sensor" if lost.any() else "None was missing or rejected. Each sensor"
    if len(listed) > _SENSOR_ROWS:
        order = np.lexsort((-np.nan_to_num(evidence.sizes()), -lost))
        listed = sorted(map(int, order[:_SENSOR_ROWS]))
        caption = caption.replace(
            "Each sensor", f"The {len(listed)} worst of {len(lost):,} sensors"
        )
    caption += " (the last two columns leave out its spikes)" * bool(evidence.spikes.largest)
    headings = ["Sensor", "Used", "Missing", "Rejected", "Spikes"]
    headings += ["Mean innovation", "Innovation size"]
    rows = [_sensor_row(result, evidence, i) for i in listed]
    if rows:
        yield Grid(caption, headings, rows, range(1, 7), folded=len(rows) > 30 or not lost.any())


def _sensor_row(result: "xr.Dataset", evidence: Evidence, i: int) -> list[str]:
    unit = unit_of(result, "sensor", i)
    counts = (evidence.missing, evidence.rejected, evidence.spikes.count)
    readings = evidence.count[:, i].sum() or math.nan
    sizes = evidence.total[:, i].sum() / readings, (evidence.squares[:, i].sum() / readings) ** 0.5
    return [
        name_of(result, "sensor", i) + (f" [{unit}]" if unit else ""),
        "withheld" if evidence.withheld[i] else number(int(evidence.used[i])),
        *(number(int(count[i])) for count in counts),
        *("–" if math.isnan(size) else f"{size:.2f}".replace("-", "−") for size in sizes),
    ]


def _numbers(result: "xr.Dataset") -> list[Grid]:
    rows = [(name, number(value)) for name, value in scalars(result).items()]
    return [Grid("The run's summary", ("Name", "Value"), rows, [1])] if rows else []


def _settings(result: "xr.Dataset") -> list[Grid]:
    settings = settings_grid("The experiment", result.attrs.get("experiment"))
    classes = settings_grid("Classes", result.attrs.get("classes"), folded=bool(settings))
    return settings + classes + settings_grid("Versions", result.attrs.get("versions"), folded=True)
