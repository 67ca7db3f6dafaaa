"""The report of a sweep."""

import math
from collections.abc import Iterator
from functools import partial

from da_core.files.sweep_rows import (
    LIKELIHOOD,
    direction,
    failed,
    grouped,
    main_metric,
    metrics,
    setting_text,
)
from da_core.plots.sweeps import Runs, SweepMetric, score, sweep_error
from da_core.reports.content import (
    Banner,
    Grid,
    Page,
    Picture,
    Section,
    settings_grid,
)
from da_core.reports.pictures import picture
from da_core.wording import counted, number

_ROWS = 500
_CHANCE = 0.05
_LOST = 0.25  # The share of its scored cycles in which a run that counts as lost had lost track.

Scores = dict[tuple[str, ...], SweepMetric]


def sweep_page(sweep: Runs) -> Page:
    """Compare a sweep's settings, and list its failures."""
    metric, groups = main_metric(sweep.rows, sweep.keys), grouped(sweep.rows, sweep.keys)
    if metric == "residual_rmse" and LIKELIHOOD in metrics(sweep.rows, sweep.keys):
        metric = LIKELIHOOD  # With nothing to score against, it still ranks models fairly.
    scores = {setting: score(rows, metric) for setting, rows in groups.items()}
    seeds = {row.get("seed") for row in sweep.rows}
    failures = sum(map(failed, sweep.rows))
    headlines = [
        (number(len(sweep.rows)), "Runs", f"{counted(len(seeds), 'seed')} for each setting"),
        (number(failures), "Failed", "each counts as infinitely bad"),
    ]
    if ranking := _ranking(scores, metric):
        best, label = ranking[0], f"{_best(metric).title()} median {metric}"
        headlines.append((number(scores[best].median), label, _name(sweep, best)))
    sections = [
        Section("Likelihood" if metric == LIKELIHOOD else "Error", list(_pictures(sweep, metric))),
        Section("Numbers", [_summary(sweep, metric, scores)] if scores else []),
        Section("Failures", [_failures(sweep)] if failures else []),
        Section("Settings", settings_grid("The experiment", getattr(sweep, "settings", None))),
    ]
    subtitle = f"{counted(len(groups), 'setting')} of {', '.join(sweep.keys) or 'the seed alone'}"
    name = getattr(sweep, "name", "")
    title = f"Sweep of {name}" if name else "Sweep"
    return Page(title, subtitle, _judge(sweep, metric, scores), headlines, sections)


def _best(metric: str) -> str:
    return "lowest" if direction(metric) > 0 else "highest"


def _ranking(scores: Scores, metric: str) -> list[tuple[str, ...]]:
    finite = [setting for setting, found in scores.items() if math.isfinite(found.median)]
    return sorted(finite, key=lambda setting: direction(metric) * scores[setting].median)


def _name(sweep: Runs, setting: tuple[str, ...]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in zip(sweep.keys, setting, strict=True))


def _judge(sweep: Runs, metric: str, scores: Scores) -> Banner:
    runs, failures = len(sweep.rows), sum(map(failed, sweep.rows))
    if not runs:
        return Banner("bad", "The sweep has no finished runs.")
    if failures == runs:
        return Banner("bad", f"Every run failed, {runs:,} in all.")
    outcome = f"{failures:,} of {counted(runs, 'run')} failed" if failures else "No run failed"
    if lost := sum((row.get("lost_fraction") or 0) > _LOST for row in sweep.rows):
        outcome += f" {'and' if failures else 'but'} {lost:,} lost track"
    if unfinished := max(0, getattr(sweep, "planned", runs) - runs):
        outcome = f"With {counted(unfinished, 'run')} still to do, {outcome.lower()}"
    if not (ranking := _ranking(scores, metric)):
        return Banner("doubtful", f"{outcome}, and no setting has a finite median {metric}.")
    median, notes = number(scores[ranking[0]].median), list(_notes(sweep, metric, ranking))
    if len(scores) == 1:
        sentence = f"{outcome}, and the median {metric} is {median}."
    else:
        best = _name(sweep, ranking[0])
        sentence = f"{outcome}, and the {_best(metric)} median {metric} is {median}, with {best}."
    return Banner("doubtful" if failures or lost or unfinished else "neutral", sentence, notes)


def _notes(sweep: Runs, metric: str, ranking: list[tuple[str, ...]]) -> Iterator[str]:
    groups = grouped(sweep.rows, sweep.keys)
    if len(ranking) > 1:
        first, second = (
            {
                row.get("seed"): direction(metric) * score([row], metric).median
                for row in groups[setting]
            }
            for setting in ranking[:2]
        )
        pairs = [(first[seed], second[seed]) for seed in first if seed in second]
        wins, losses = sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
        doubt = ", which could be chance" * (_sign_test(wins, losses) > _CHANCE)
        yield (
            f"It beats the next best, {_name(sweep, ranking[1])}, on {wins:,} of "
            f"{counted(len(pairs), 'seed')}{doubt}."
        )
    for level in ("wrong", "doubtful"):
        if count := sum(row.get("verdict") == level and not failed(row) for row in sweep.rows):
            yield f'The verdict is "{level}" on {counted(count, "run")}: runs.csv has the findings.'
    if warned := sum(bool(row.get("warning")) for row in sweep.rows):
        yield f"{counted(warned, 'run')} ended with a warning, which runs.csv gives."
    if metric == LIKELIHOOD:
        yield (
            "The runs have no truth, so they are ranked by how well each forecast its readings. "
            "That is fair only between runs that assimilate the same readings."
        )
    if metric in ("residual_rmse", "spread"):
        yield (
            f"The runs have no truth, and a lower {metric} need not be a better estimate. "
            "Set observations.withhold to score them on sensors that they do not use."
        )


def _sign_test(wins: int, losses: int) -> float:
    """The chance of so uneven a split, either way, between two settings that are equally good."""
    total = wins + losses
    tail = sum(math.comb(total, count) for count in range(min(wins, losses) + 1))
    return 2 * tail / (1 << total)


def _pictures(sweep: Runs, metric: str) -> Iterator[Picture]:
    if metric not in metrics(sweep.rows, sweep.keys):
        return
    varied = [key for key in sweep.keys if len(grouped(sweep.rows, [key])) > 1]
    for key in varied or sweep.keys[:1] or ["seed"]:
        caption = f"The median {metric} against {key}. Bars span the middle half of the seeds."
        yield from picture(caption, partial(sweep_error, sweep, key=key, metric=metric))
    for name in _other_errors(sweep, metric):
        yield from picture(f"The median {name}.", partial(sweep_error, sweep, metric=name))


def _other_errors(sweep: Runs, metric: str) -> list[str]:
    """The errors that recorders have measured, by their names."""
    errors = [name for name in metrics(sweep.rows, sweep.keys) if name.endswith(("error", "rmse"))]
    return [name for name in errors if name not in (metric, "spread_to_error", "residual_rmse")][:4]


def _summary(sweep: Runs, metric: str, scores: Scores) -> Grid:
    shown = (*_other_errors(sweep, metric), "spread", LIKELIHOOD, "lost_fraction", "seconds")
    others = [name for name in metrics(sweep.rows, sweep.keys) if name in shown and name != metric]
    headings = [*sweep.keys, "Runs", "Failed", f"Median {metric}", "Quartiles", *others]
    rows = []
    for setting, runs in list(grouped(sweep.rows, sweep.keys).items())[:_ROWS]:
        low, median, high, failures, count = scores[setting]
        figures = [
            number(count),
            number(failures),
            number(median),
            f"{number(low)} – {number(high)}",
        ]
        rows.append([*setting, *figures, *(number(score(runs, name).median) for name in others)])
    caption = _first("Medians over the seeds", len(scores))
    return Grid(caption, headings, rows, range(len(sweep.keys), len(headings)))


def _failures(sweep: Runs) -> Grid:
    columns = [*sweep.keys, "seed", "reason"]
    runs = list(filter(failed, sweep.rows))
    rows = [[setting_text(row.get(name, ""))[:600] for name in columns] for row in runs[:_ROWS]]
    return Grid(_first("The runs that failed", len(runs)), columns, rows)


def _first(caption: str, count: int) -> str:
    return f"{caption}: the first {_ROWS} of {count:,}" if count > _ROWS else caption
