"""Water on the ground, as a user states it."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from da_core import InputError
from da_plugins.elliptic.surveys.layout import FieldSurvey, Water


def as_water(value: Any) -> Water | None:
    if value is None or isinstance(value, Water):
        return value
    if not (isinstance(value, Mapping) and {"level"} <= set(value) <= {"level", "resistivity"}):
        raise InputError(
            f"water takes a level, and perhaps a resistivity, not {value!r:.80}. Write it as "
            "{ level = 0.0, resistivity = 22.5 }."
        )
    return Water(**value)


def flooded(survey: FieldSurvey, water: Water | None) -> FieldSurvey:
    """The survey under this water. A cable that seemed buried under that level lies on the bed."""
    if water is None:
        return survey
    heights, places = survey.electrodes[:, -1], survey.electrodes[:, :-1]
    if heights.min() >= water.level:
        raise InputError(
            f"the water's level is z = {water.level:g}, but the lowest electrode is at z = "
            f"{heights.min():g}, so none is under water. Give the level as a height like theirs."
        )
    if (heights + survey.depths).min() < water.level:
        return attrs.evolve(survey, water=water)
    if len(np.unique(places, axis=0)) < len(places):
        raise InputError(
            f"the water's level is z = {water.level:g}, which is under the ground at z = "
            f"{(heights + survey.depths).min():g}. Set observations.surface to the bed's height."
        )
    return FieldSurvey(survey.electrodes, survey.quadrupoles, water=water)
