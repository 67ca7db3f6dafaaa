"""A PEST set-up, read and checked as a whole before any run."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core import Array, EllidaWarning, Reading, Recording, as_number
from da_plugins.inverse import Known
from da_plugins.pest.equations import read_equations
from da_plugins.pest.instructions import Instructions, read_instructions
from da_plugins.pest.parameters import Parameters, numbers, read_parameters, unique_names
from da_plugins.pest.sections import COMMAND, Line, Sections, named_file, read_sections, relative
from da_plugins.pest.templates import Template, read_template

_AT_MOST, _AT_LEAST = ("less_than", "l_"), ("greater_than", "g_")
_UNUSED_COLUMNS = ("standard_deviation", "less_than", "greater_than")


class Targets(NamedTuple):
    """The observations. One with `side` 1 is an upper limit, and with -1 a lower limit."""

    names: Sequence[str]
    values: Array
    weights: Array
    side: Array


@attrs.frozen(eq=False, repr=False)
class Control:
    """A PEST or PEST++ control file, with its templates and its instructions.

    Args:
        file: The control file, of either version. It names a command, which a run executes.
    """

    file: Path = attrs.field(converter=Path)
    parameters: Parameters = attrs.field(init=False)
    targets: Targets = attrs.field(init=False)
    equations: Known | None = attrs.field(init=False)
    commands: Sequence[Line] = attrs.field(init=False)
    inputs: Sequence[tuple[Template, Path]] = attrs.field(init=False)
    outputs: Sequence[tuple[Instructions, Path]] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        pst, rows, unused = read = read_sections(self.file)
        parameters = read_parameters(pst.parameter_data, rows["parameter data"])
        targets = _targets(read)
        equations = rows.get("prior information", [])
        both, count = rows.get("model input/output", []), len(pst.model_input_data)
        inputs = self._pairs(pst.model_input_data, rows.get("model input", both), "template")
        lines = rows.get("model output", both[count:])
        outputs = self._pairs(pst.model_output_data, lines, "instruction file")
        parts = {
            "parameters": parameters,
            "targets": targets,
            "equations": read_equations(pst.prior_information, equations, parameters),
            "commands": rows[COMMAND],
            "inputs": [(read_template(path, parameters.index), made) for path, made in inputs],
            "outputs": [(read_instructions(path), made) for path, made in outputs],
        }
        for name, part in parts.items():
            object.__setattr__(self, name, part)
        self._check_written(rows["parameter data"])
        self._check_read(rows["observation data"])
        tables = pst.parameter_data, pst.observation_data
        unused += [f"the column {x}" for x in _UNUSED_COLUMNS if any(x in each for each in tables)]
        if unused:
            warnings.warn(
                f"{self.file}: PEST++'s own options are not used: {', '.join(unused)}. The prior "
                "comes from the bounds, or from the file that prior.covariance names.",
                EllidaWarning,
                stacklevel=3,
            )

    def _pairs(self, table: Any, lines: Sequence[Line], what: str) -> list[tuple[Path, Path]]:
        """Each of PEST's files, with the model's file relative to the control file's folder."""
        pairs = []
        for own, model, line in zip(table["pest_file"], table["model_file"], lines, strict=False):
            if (made := relative(model)).is_absolute() or made.parts[0].endswith(":"):
                raise line.error(
                    f"{made} is a full path, but each run gets its own copy of the model's folder. "
                    "Give the path from the control file's folder, here and in the model."
                )
            pairs.append((named_file(own, line, self.file.parent, what), made))
        return pairs

    def _check_written(self, lines: Sequence[Line]) -> None:
        parameters = self.parameters
        written = [k for template, _ in self.inputs for k in template.parameters]
        for k in np.delete(
            parameters.adjustable, np.setdiff1d(parameters.source[written], -1)
        ).tolist():
            raise lines[k].error(f"no template has {parameters.names[k]}. Add it, or fix it.")

    def _check_read(self, lines: Sequence[Line]) -> None:
        known, unread = set(self.targets.names), dict(zip(self.targets.names, lines, strict=True))
        for instructions, _ in self.outputs:
            for each in instructions.reads():
                if unread.pop(each.text, None) is None:
                    fault = "is read twice" if each.text in known else "is not in the control file"
                    problem = f"the observation {each.text} {fault}. Write dum to pass a number."
                    raise Line(instructions.path, each.line, "").error(problem)
        for name, line in unread.items():
            raise line.error(f"no instruction reads {name}. Add one, or remove the observation.")


def readings(control: Control) -> Recording:
    """The observations of a control file, with a noise of 1 / weight.

    One of zero weight counts as missing, so it is predicted and not fitted.

    Args:
        control: The set-up.
    """
    names, values, weights, _ = control.targets
    noise = 1 / np.where(weights > 0, weights, 1.0)
    return Recording([Reading(0.0, np.where(weights > 0, values, np.nan), noise)], names)


def _targets(read: Sections) -> Targets:
    table, lines = read.pst.observation_data, read.rows["observation data"]
    names, groups = unique_names(table["obsnme"], lines, "observation"), table["obgnme"].astype(str)
    weights = numbers(table, "weight", lines)
    for k in np.flatnonzero(weights < 0).tolist():
        raise lines[k].error(f"the weight of {names[k]} is {weights[k]:g}. Make it 0 or more.")
    if read.pst.control_data.pestmode == "prediction":
        weights[groups == "predict"] = 0.0
    if not weights.any():
        raise lines[0].error("every observation has a weight of 0. Give some a weight.")
    for line in read.rows.get("observation groups", []):
        if any(as_number(word) is None for word in line.text.split()[1:]):
            raise line.error(
                f"{line.text!r} names a covariance of the noise, but only weights are used here. "
                "Remove that name, and set the group's weights to 1 / standard deviation."
            )
    values = numbers(table.assign(obsval=table["obsval"].where(weights > 0, 0.0)), "obsval", lines)
    limits = [groups.str.startswith(words).to_numpy(float) for words in (_AT_MOST, _AT_LEAST)]
    if (side := (limits[0] - limits[1]) * (weights > 0)).any():
        warnings.warn(
            f"the observations of {', '.join(sorted(set(groups[side != 0])))} count as limits, as "
            "in PEST++. If they are measurements, rename their groups.",
            EllidaWarning,
            stacklevel=4,
        )
    return Targets(names, values, weights, side)
