"""A model whose forecast is a separate program, and an operator whose readings are."""

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import fields
from da_core.arrays import Array, Ensemble, brief
from da_core.components import labels
from da_core.derivatives import forward_differences
from da_core.derivatives.differences import coarse_differences
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.periods import checked_periods
from da_core.programs.batch import run_all
from da_core.programs.digits import PrintedDigits
from da_core.programs.failures import Failures
from da_core.programs.files import ProgramFiles
from da_core.programs.program import Answer, Job, Program, RunsPrograms, folder_path, words

_LIMIT: fields.Validator = attrs.validators.optional(fields.number(above=0))
_COUNT: fields.Validator = attrs.validators.optional(fields.count(at_least=1))


def _markers(value: Any) -> Sequence[float] | None:
    return None if value is None else tuple(fields.array(value, "no_data").ravel().tolist())


@attrs.frozen(eq=False)
class ExternalModel(StateSpaceModel, RunsPrograms):
    """A model that runs a program once for each member and forecast.

    The program starts in a fresh folder. It reads the state from `input.txt`, a number to a line,
    writes the new state to `output.txt` and exits with status 0. A member whose program fails
    comes back as NaN, for the filter to replace and count. Its folder is kept, with the program's
    output and the reason in `log.txt`; the other folders are removed.

    Args:
        command: The program and its arguments. In them `{start}`, `{stop}` and `{seed}` become the
            forecast's times and the member's own seed, from 1 to 2³¹ − 1. The program, a script
            that follows it, and any `Path` are found from the present working directory.
        folder: Where the members' folders are made. By default, the system's temporary folder.
        timeout: The seconds that one member may take, or `None` for no limit. After them the
            program and the processes that it started are killed.
        workers: How many members run at once. By default, one for each processor.
        template: A folder whose contents are copied into each member's folder. A file called
            `NAME.ellida` becomes `NAME`, with `{{ state[0] }}` and the like filled in by Jinja.
        state_names: A name for each component.
        state_units: A unit for each component.
        no_data: The numbers by which the program says that it has no value, and which fail the
            run. By default the usual ones, such as -1e30 and -9999; `[]` for none.

    >>> advance = '{ print $1 + stop - start > "output.txt" }'
    >>> clock = ExternalModel(["awk", advance, "start={start}", "stop={stop}", "input.txt"])
    >>> clock.forecast(np.array([[1.0], [5.0]]), 0.0, 2.0, np.random.default_rng(0)).tolist()
    [[3.0], [7.0]]
    """

    command: Sequence[str] = attrs.field(converter=words)
    folder: Path | None = attrs.field(default=None, converter=folder_path)
    timeout: float | None = attrs.field(default=3600.0, validator=_LIMIT)
    workers: int | None = attrs.field(default=None, validator=_COUNT)
    template: Path | None = attrs.field(default=None, converter=folder_path)
    state_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    state_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)
    no_data: Sequence[float] | None = attrs.field(
        default=None, converter=_markers, metadata=fields.ADDED
    )

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "command", self._program().located().command)

    def _program(self) -> Program:
        settings = self.command, self.folder, self.timeout, self.workers, self.template
        return Program(type(self).__name__, *settings, self.state_names, self.no_data)

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        ensemble = labels.members(ensemble)
        size, program = ensemble.shape[1], self._program()
        labels.check_count(self, size, "components", "state_names", "state_units")
        seeds = rng.integers(1, 2**31, size=len(ensemble)).tolist()
        times = {"start": float(start), "stop": float(stop)}
        jobs = [
            Job(program, state, times | {"seed": seed}, f"time-{stop:g}-member-{member}-", size)
            for member, (state, seed) in enumerate(zip(ensemble, seeds, strict=True))
        ]
        answers = run_all(jobs)
        _warn(Failures.among(jobs, answers), f"the forecast to time {stop:g}")
        return _stacked(answers, size)[0]


def _steps(value: Any) -> Array | None:
    if value is None:
        return None
    steps = fields.array(value, "ExternalOperator: step")
    if steps.ndim == 2:
        valid = 0 < len(steps) == np.linalg.matrix_rank(steps)
    else:
        valid = steps.ndim < 2 and (steps > 0).all()
    if not valid:
        raise InputError(
            "ExternalOperator: step must be a number above 0, one for each state component, or a "
            f"matrix of linearly independent rows, not {brief(value)}."
        )
    return steps


@attrs.frozen(eq=False)
class ExternalOperator(ObservationOperator, RunsPrograms):
    """An operator that runs a program once for each member, as a steady simulator needs.

    The program starts in a fresh folder. It reads the state from `input.txt`, a number to a line,
    writes the readings to `output.txt` and exits with status 0. Failed members are handled as in
    `ExternalModel`. The Jacobian comes from differences, whose runs go side by side.

    >>> square = "{ print $1 * $1 > \\"output.txt\\" }"
    >>> operator = ExternalOperator(["awk", square, "input.txt"])
    >>> operator.observe([[3.0], [4.0]], 0.0).tolist()
    [[9.0], [16.0]]
    >>> operator.jacobian([[3.0]], 0.0).round(3).tolist()
    [[[6.0]]]

    Args:
        command: The program and its arguments. In them `{time}` becomes the readings' time. The
            program, a script that follows it, and any `Path` are found from the present working
            directory.
        folder: Where the members' folders are made. By default, the system's temporary folder.
        timeout: The seconds that one run may take, or `None` for no limit.
        workers: How many runs go at once. By default, one for each processor.
        template: A folder whose contents are copied into each member's folder. A file called
            `NAME.ellida` becomes `NAME`, with `{{ state[0] }}` and the like filled in by Jinja.
        sensor_names: A name for each reading.
        sensor_units: A unit for each reading.
        state_names: A name for each component, for use in templates.
        step: The step of forward differences, for all components or for each: one run for each
            component. By default the differences are central, with steps that are fitted to the
            program's digits and its noise: two runs or more for each component. A matrix
            (steps, state) costs one run for each row, such as a field's leading modes, and the
            readings then count as blind to every change at right angles to those rows.
        sensor_periods: The period of readings that wrap round, for all or for each.
        no_data: The numbers by which the program says that it has no value, and which fail the
            run. By default the usual ones, such as -1e30 and -9999; `[]` for none.
        files: How the program gets its state and gives its readings, if not through `input.txt`
            and `output.txt`.
    """

    command: Sequence[str] = attrs.field(converter=words)
    folder: Path | None = attrs.field(default=None, converter=folder_path)
    timeout: float | None = attrs.field(default=3600.0, validator=_LIMIT)
    workers: int | None = attrs.field(default=None, validator=_COUNT)
    template: Path | None = attrs.field(default=None, converter=folder_path)
    sensor_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    sensor_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)
    state_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    step: Array | None = attrs.field(default=None, converter=_steps)
    sensor_periods: Array | None = attrs.field(default=None, converter=checked_periods)
    no_data: Sequence[float] | None = attrs.field(
        default=None, converter=_markers, metadata=fields.ADDED
    )
    files: ProgramFiles | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(fields.instance(ProgramFiles)),
        metadata=fields.ADDED,
    )
    # With no names, the first runs tell how many readings there are. One of them must succeed.
    _count: list[int] = attrs.field(factory=list, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "command", self._program().located().command)

    def _program(self) -> Program:
        settings = self.command, self.folder, self.timeout, self.workers, self.template
        return Program(type(self).__name__, *settings, self.state_names, self.no_data, self.files)

    @property
    def state_size(self) -> int | None:
        return None if self.state_names is None else len(self.state_names)

    @property
    def check_tolerance(self) -> float:
        """A matrix of steps is not meant to give the whole Jacobian."""
        return np.inf if self.step is not None and self.step.ndim == 2 else 0.03

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        readings, _, failed = self._run(labels.members(ensemble), time, "member")
        _warn(failed, f"their readings at time {time:g}")
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = labels.members(ensemble)
        if self.step is not None and self.step.shape[-1:] not in ((), ensemble.shape[1:]):
            raise InputError(
                f"ExternalOperator has steps for {self.step.shape[-1]} state components, but the "
                f"state has {ensemble.shape[1]}. Give one step for all, or one for each."
            )
        centres, grains, failed = self._run(ensemble, time, "member")
        if failed is not None and failed.failed == failed.total:
            raise failed.error()
        _warn(failed, f"their readings at time {time:g}")
        jacobians = np.full((*centres.shape, ensemble.shape[1]), np.nan)
        for row in np.flatnonzero(np.isfinite(centres).any(axis=1)):
            jacobians[row] = self._slopes(ensemble[row], time, centres[row], grains[row]).T
        return jacobians

    def _slopes(self, state: Array, time: float, centre: Array, grain: Array) -> Array:
        periods, reasons = self.periods_of_readings(state[None], time), []
        digits = PrintedDigits()
        digits.note(centre, grain)

        def evaluate(states: Ensemble) -> Array:
            values, grains, failed = self._run(states, time, "step")
            digits.note(values, grains)
            reasons.extend([] if failed is None else [failed.reason])
            return values

        if self.step is None:
            slopes = coarse_differences(evaluate, state, centre, digits.resolution, periods).T
        else:
            is_matrix = self.step.ndim == 2
            rows = self.step if is_matrix else np.diag(self.step + np.zeros(len(state)))
            slopes = forward_differences(evaluate, state[None], rows, centre[None], periods)[1][
                :, 0
            ]
            slopes /= 1.0 if is_matrix else rows.diagonal()[:, None]
        if len(lost := np.flatnonzero(np.isnan(slopes).all(axis=1))):
            raise FilterError(
                f"the program of {type(self).__name__} failed on both sides of the state in step "
                f"{lost[0]}, so it has no Jacobian: {reasons[-1]}\nRead that log, or use "
                "enkf.esmda, which needs no Jacobian.",
                kind="program",
            )
        if self.step is not None and self.step.ndim == 2:
            return np.linalg.lstsq(self.step, slopes)[0].astype(np.float64)
        return slopes

    def _run(
        self, states: Ensemble, time: float, purpose: str
    ) -> tuple[Array, Array, Failures | None]:
        """The readings, the place values of their last digits, and the failures."""
        labels.check_count(self, states.shape[1], "components", "state_names")
        size = len(self.sensor_names) if self.sensor_names else next(iter(self._count), None)
        program, values = self._program(), {"time": float(time)}
        jobs = [
            Job(program, state, values, f"time-{time:g}-{purpose}-{number}-", size)
            for number, state in enumerate(states)
        ]
        answers = run_all(jobs)
        if size is None or (self.files is not None and not self._count):
            counts = Counter(len(answer.numbers) for answer in answers if not answer.failure)
            if not counts and (failed := Failures.among(jobs, answers)):
                raise failed.error()
            size = max(counts, key=lambda count: (counts[count], count))
            self._count.append(size)
            for number, answer in enumerate(answers):
                if not answer.failure and len(answer.numbers) != size:  # Again, to leave a log.
                    (answers[number],) = run_all([jobs[number]._replace(size=size)])
        labels.check_count(self, size, "readings", "sensor_units")
        return *_stacked(answers, size), Failures.among(jobs, answers)


def _warn(failures: Failures | None, during: str) -> None:
    if failures is not None:
        text = f"{failures.failed} of {failures.total} members failed in {during}. {failures.first}"
        warnings.warn(text, EllidaWarning, stacklevel=3)


def _stacked(answers: Sequence[Answer], size: int) -> tuple[Array, Array]:
    numbers, grains = np.full((2, len(answers), size), np.nan)
    for row, answer in enumerate(answers):
        if not answer.failure:
            numbers[row], grains[row] = answer.numbers, answer.grains
    return numbers, grains
