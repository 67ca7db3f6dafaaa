"""The top level of an experiment: its plain keys, and which tables it may have."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import attrs

from da_core import fields
from da_core.arguments import checked_lag
from da_core.errors import EllidaWarning, InputError, suggestion
from da_core.experiments.builder import Builder
from da_core.experiments.experiment import FORMAT_VERSION, Experiment
from da_core.experiments.observations import Twin
from da_core.experiments.settings import PLAIN_KEYS, ROLES, SECTIONS
from da_core.interfaces.observation import Observation


@attrs.frozen
class Run:
    """The keys at the top of an experiment."""

    members: int = attrs.field(default=20, validator=fields.count(at_least=2))
    seed: int = attrs.field(default=0, validator=fields.count())
    start: float = attrs.field(default=0.0, validator=fields.number())
    window: tuple[float, float] | None = None
    figure: str | None = None
    format_version: int = FORMAT_VERSION
    smooth: Any = attrs.field(default=None, converter=checked_lag)

    def __attrs_post_init__(self) -> None:
        if self.window is not None and not self.window[0] <= self.window[1]:
            raise InputError(f"window must be [first time, last time], not {list(self.window)}.")
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63, not {self.seed}.")


def check_top_level(experiment: Experiment, builder: Builder) -> None:
    """Refuse unknown keys and components, before anything is built."""
    settings = experiment.settings
    reserved = (*PLAIN_KEYS, *ROLES, *SECTIONS, "unknowns")
    for name, value in builder.tables.items():
        others = {*reserved, *builder.tables} - {name}
        is_table = "use" in value if isinstance(value, dict) else _is_object(value)
        if name in ROLES and not is_table and not (name == "scheme" and isinstance(value, dict)):
            raise builder.error(name, f'this must be a table with a key such as use = "a.{name}".')
        if name not in ROLES and (not is_table or get_close_matches(name, ROLES, cutoff=0.88)):
            raise _unknown_key(experiment, name, others)
        builder.check(value, name)
    table = settings.get("observations")
    is_list = isinstance(table, list) and table and all(isinstance(x, Observation) for x in table)
    for name in ("operator", "prior", "observations"):
        if name not in settings and not (name == "operator" and is_list):
            raise InputError(f"{experiment.name} has no [{name}] table. Add one.")
    for name in (*SECTIONS, "unknowns"):
        if not isinstance(settings.get(name, {}), dict) and not (
            name == "observations" and is_list
        ):
            raise builder.error(name, f"this must be a table, [{name}].")
    builder.check_keys(Twin, list(settings.get("twin", {})), "twin")
    for name in ("twin", "recorders"):
        builder.check(settings.get(name, {}), name)
    builder.check(list(table.values()) if isinstance(table, dict) else [], "observations")


def check_unused(experiment: Experiment, builder: Builder) -> None:
    """Refuse a table that looks misspelt. Any other that nothing asks for may be left over."""
    wanted = {*builder.argument_names, *builder.references, *ROLES}
    for name in sorted(set(experiment.settings) & set(builder.tables) - wanted):
        if near := get_close_matches(name, {*wanted, *SECTIONS}, n=1, cutoff=0.8):
            raise _unknown_key(experiment, name, near)
        text = f"{experiment.name}: nothing uses the table [{name}], so it has no effect."
        warnings.warn(text, EllidaWarning, stacklevel=2)


def _unknown_key(experiment: Experiment, name: str, valid: Iterable[str]) -> InputError:
    return InputError(f'{experiment.name}: "{name}" is an unknown key. {suggestion(name, valid)}')


def _is_object(value: object) -> bool:
    if isinstance(value, str):
        return value.startswith("@")
    return not isinstance(value, int | float | list) and not hasattr(value, "isoformat")
