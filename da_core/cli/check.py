"""`ellida check`."""

import argparse
import contextlib
import math
import traceback
from collections.abc import Callable

import numpy as np

from da_core import testing
from da_core.cli import assignments
from da_core.experiments.setup import set_up
from da_core.interfaces.named import NamedSensors

_MEMBERS = 6


def execute(arguments: argparse.Namespace) -> int:
    setup = set_up(assignments.experiment(arguments))
    model, operator, start = setup.model, setup.operator, setup.run.start
    ensemble = setup.ensemble[:_MEMBERS]
    # A broken `constrain` is for check_model to report.
    with contextlib.suppress(Exception):
        ensemble = np.reshape(model.constrain(ensemble.copy()), ensemble.shape)
    time = start if setup.source.first_time is None else setup.source.first_time
    stop = time if time > start else None
    checks: dict[str, tuple[object, Callable[[], None]]] = {
        "prior": (setup.prior, lambda: testing.check_prior(setup.prior)),
        "model": (model, lambda: testing.check_model(model, ensemble, start=start, stop=stop)),
        "operator": (
            operator.operator if isinstance(operator, NamedSensors) else operator,
            lambda: testing.check_operator(
                operator, ensemble, time=time, state_names=model.state_names
            ),
        ),
        "scheme": (setup.scheme, lambda: testing.check_scheme(setup.scheme)),
    }
    failures = 0
    for role, (component, check) in checks.items():
        try:
            check()
        except AssertionError as error:
            failures += 1
            print(f"FAILED  {role} {error}", flush=True)
            if error.__cause__ is not None:
                traceback.print_exception(error.__cause__)
        else:
            waived = getattr(component, "check_tolerance", None) == math.inf
            note = " (it waives the check of its accuracy)" if waived else ""
            print(f"ok      {role} {type(component).__name__}{note}", flush=True)
    return 1 if failures else 0
