"""A PEST set-up's model as an operator, and its parameters as a state."""

from collections.abc import Sequence
from pathlib import Path

import attrs

from da_core import Array, Ensemble, ExternalOperator, FilterError, Outputs, StaticModel
from da_plugins.pest.control import Control
from da_plugins.pest.model_files import ModelFiles


@attrs.frozen
class AdjustableParameters(StaticModel):
    """The state of a PEST set-up: its adjustable parameters, with log10 of the log-transformed.

    Args:
        control: The set-up.
    """

    control: Control

    @property
    def state_names(self) -> Sequence[str]:
        return self.control.parameters.state_names

    @property
    def state_units(self) -> Sequence[str]:
        return ["log10" * bool(is_log) for is_log in self.control.parameters.is_log]

    def metadata(self) -> Outputs:
        parameters = self.control.parameters
        lower, upper = parameters.state(parameters.bounds)
        return {"lower_bound": (("state",), lower), "upper_bound": (("state",), upper)}


@attrs.frozen(eq=False)
class _Model(ExternalOperator):
    control: Control = attrs.field(kw_only=True)
    _has_run: list[bool] = attrs.field(factory=list, init=False, repr=False)

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        """The very first run goes alone, so that a fault of the set-up costs no more."""
        if self._has_run:
            return super().observe(ensemble, time)
        parameters, is_alone = self.control.parameters, len(ensemble) == 1
        start = parameters.state(parameters.start[parameters.adjustable])
        try:
            readings = super().observe(ensemble if is_alone else start[None], time)
        except FilterError as error:
            if error.kind != "program":
                raise
            reason = str(error).partition(". ")[2].partition("\n")[0]
            raise self.control.commands[0].error(
                f"the model's first run failed. {reason}"
            ) from None
        self._has_run.append(True)
        return readings if is_alone else super().observe(ensemble, time)

    def state_resolution(self, state: Array) -> Array:
        """The least change of each component that the templates' fields can show."""
        assert isinstance(self.files, ModelFiles)
        return self.files.resolution(state)


def simulator(
    control: Control,
    timeout: float | None = 3600.0,
    workers: int | None = None,
    folder: Path | None = None,
    template: Path | None = None,
    no_data: Sequence[float] | None = None,
) -> ExternalOperator:
    """Runs the command of a PEST set-up, each time in a fresh copy of its folder.

    Args:
        control: The set-up.
        timeout: The seconds that one run may take.
        workers: How many runs go at once. By default, one for each processor.
        folder: Where the copies are made. By default, the system's temporary folder.
        template: The folder to copy. By default, the smallest that holds the control file and the
            model's files that it names.
        no_data: The numbers that stand for no value, as for `ExternalOperator`.
    """
    files = ModelFiles(control, template and Path(template), folder and Path(folder))
    return _Model(
        files.command,
        folder,
        timeout,
        workers,
        sensor_names=control.targets.names,
        state_names=control.parameters.state_names,
        no_data=no_data,
        files=files,
        control=control,
    )
