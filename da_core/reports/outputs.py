"""The parts of a run's report on smoothing, forecasts and derived outputs."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from da_core.plots import other_times
from da_core.reports.content import Picture, Section
from da_core.reports.pictures import picture
from da_core.wording import counted, number, share

if TYPE_CHECKING:
    import xarray as xr


def sections(result: "xr.Dataset") -> list[Section]:
    """One for each that the run has."""
    found = {"Smoothing": _smoothing, "Forecasts": _forecasts, "Derived outputs": _derived}
    return [Section(title, list(pictures(result))) for title, pictures in found.items()]


def _smoothing(result: "xr.Dataset") -> Iterator[Picture]:
    if (lag := result.attrs.get("smooth")) is None:
        return
    later = "all later observations" if lag == "all" else counted(int(lag), "later observation")
    caption = f"The smoothed estimate also uses {later}. The bands are 90% intervals."
    if "smoothed_rmse" in result and "rmse" in result:
        errors = (number(float(result[name])) for name in ("smoothed_rmse", "rmse"))
        caption += " Its error is {}, and the filter's is {}.".format(*errors)
    yield from picture(caption, partial(other_times.smoothed, result))


def _forecasts(result: "xr.Dataset") -> Iterator[Picture]:
    for name in other_times.leads(result, "forecast"):
        caption = f"{name}: each forecast at the time that it is for, with its 90% band."
        caption += _skill(result, name, "The error") + _skill(
            result, f"{name}_readings", "At the sensors, the error"
        )
        yield from picture(caption, partial(other_times.forecasts, result, name=name))


def _derived(result: "xr.Dataset") -> Iterator[Picture]:
    for name in other_times.leads(result, "derived"):
        caption = f"{name}, with its 90% band."
        if f"{name}_rmse" in result:
            error, inside = (float(result[f"{name}_{word}"]) for word in ("rmse", "coverage"))
            caption += f" Its error is {number(error)}, and the band holds {share(inside)} of the "
            caption += "measured values."
        caption += _skill(result, f"{name}_forecast", "The error")
        yield from picture(caption, partial(other_times.derived, result, name=name))


def _skill(result: "xr.Dataset", name: str, subject: str) -> str:
    if f"{name}_held_rmse" not in result:
        return ""
    error, held = (number(float(result[f"{name}_{word}"])) for word in ("rmse", "held_rmse"))
    return f" {subject} of the forecast is {error}, and that of the last estimate held is {held}."
