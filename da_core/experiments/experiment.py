"""An experiment: the settings of one run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from da_core import discovery
from da_core.errors import InputError
from da_core.experiments import settings as tree
from da_core.files.versions import check_version

FORMAT_VERSION = 1


def _settings(value: Mapping[str, Any]) -> tree.Settings:
    if not isinstance(value, Mapping):
        raise InputError(
            f"Experiment takes a dict of settings, not {value!r:.60}. Use Experiment.load for a "
            "file or a shipped experiment."
        )
    return tree.normalized(tree.located(value, Path.cwd()))


@attrs.frozen(eq=False)
class Experiment:
    """The settings of one run, as an experiment file holds them.

    Args:
        settings: Keys and tables. An object may stand in place of any table that has `use`, a
            `Recording` in place of `observations.file`, and a list of `Observation` in place of
            the whole `observations` table.
        name: What results and messages call it.

    >>> experiment = Experiment.load("lorenz.l63", {"members": 5})
    >>> larger = experiment.with_settings({"members": 40})
    >>> larger.settings["members"], experiment.settings["members"]
    (40, 5)
    """

    settings: Mapping[str, Any] = attrs.field(converter=_settings)
    name: str = "experiment"
    # What a worker must load before it can build the experiment.
    _plugin_files: tuple[discovery.PluginFile, ...] = attrs.field(
        init=False, repr=False, factory=discovery.files_in_use
    )

    def __attrs_post_init__(self) -> None:
        version = self.settings.get("format_version", FORMAT_VERSION)
        check_version(version, FORMAT_VERSION, self.name, "experiment")

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
    ) -> "Experiment":
        """Read a TOML file or a shipped experiment, and set the dotted keys of `settings`.

        Returns the experiment, which `run` and `sweep` take.
        """
        path, home = locate(source)
        experiment = cls(tree.located(tree.read_settings(path), home), os.fspath(source))
        return experiment.with_settings(settings or {})

    def with_settings(self, settings: Mapping[str, Any]) -> "Experiment":
        """A copy with dotted keys set, as `--set` sets them. `None` removes a key."""
        return Experiment(tree.changed(dict(self.settings), settings), self.name)


def as_experiment(source: "Experiment | str | os.PathLike[str]") -> Experiment:
    return source if isinstance(source, Experiment) else Experiment.load(source)


def locate(source: str | os.PathLike[str]) -> tuple[Path, Path | str]:
    """An experiment's file, and the home of the paths in it."""
    name, path = os.fspath(source), Path(source)
    if os.path.isfile(name):  # noqa: PTH113 - Path.is_file raises on a name that is too long.
        return path, path.absolute().parent
    if path.suffix.lower() == ".toml" or len(path.parts) != 1:
        raise InputError(
            f"there is no file {name}. Give an experiment's TOML file, or the name of a shipped "
            "one, which `ellida plugins` lists."
        )
    return Path(discovery.find("experiment", name)), name
