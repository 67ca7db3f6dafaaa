"""Turning an exception inside a cycle into an error that says where it happened."""

import traceback

import numpy as np

from da_core.errors import ComponentError, EllidaError, FilterError
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.recording import Reader
from da_core.interfaces.scheme import AnalysisScheme

_ROLES = {
    StateSpaceModel: "model",
    ObservationOperator: "operator",
    AnalysisScheme: "scheme",
    Prior: "prior",
    Recorder: "recorder",
    Reader: "reader",
}


def explained(error: Exception, place: str, time: float | None = None) -> EllidaError:
    """The error to raise for `error`, which happened at `place`: "in cycle 3, at time 0.4"."""
    if isinstance(error, FilterError):
        error.args = (f"{place}: {error}",)
        error.time = time
    if isinstance(error, EllidaError):
        return error
    role, culprit = _culprit(error)
    named: FilterError
    if role == "scheme" and isinstance(error, np.linalg.LinAlgError):
        named = FilterError(
            f"{place}: {culprit} found no finite update ({error}). The filter has diverged: "
            "check the operator's values and the noise level, or try another scheme."
        )
    else:
        named = ComponentError(f"{place}: {culprit} raised {type(error).__name__}: {error}")
    named.time = time
    named.__cause__ = error
    return named


def _culprit(error: Exception) -> tuple[str, str]:
    """The role and the name of the innermost component on the traceback.

    It takes a frame's `self`, since the code of an inherited method would name the wrong class.
    """
    found = "", "a component"
    for frame, _ in traceback.walk_tb(error.__traceback__):
        owner = frame.f_locals.get("self")
        for kind, role in _ROLES.items():
            if isinstance(owner, kind):
                found = role, f"the {role} {type(owner).__name__}.{frame.f_code.co_name}"
    return found
