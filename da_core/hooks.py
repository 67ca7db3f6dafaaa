"""The hooks that a plugin may implement. Each returns a mapping from short names to things.

Users write those names behind the plugin's own: `"rod"` in the plugin `heat` is `heat.rod`.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("ellida")
"""Marks a function of a plugin's module as the implementation of the hook of its name."""

_hookspec = pluggy.HookspecMarker("ellida")


@_hookspec
def ellida_components() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Classes, or functions that return an instance, for an experiment's `use` keys."""


@_hookspec
def ellida_experiments() -> Mapping[str, Path]:  # type: ignore[empty-body]
    """The paths of shipped experiments. `ellida init` copies one with the files that it names."""


@_hookspec
def ellida_readers() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """`Reader` classes, for an experiment's `observations.reader` key."""


@_hookspec
def ellida_figures() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Functions that draw a result, for `--figure` and reports.

    Each takes the result and returns a Matplotlib figure, axes or animation, or `None` if the
    result lacks what it draws. The first line of its docstring is its caption.
    """


@_hookspec
def ellida_exporters() -> Mapping[str, Callable[[Any, Path], None]]:  # type: ignore[empty-body]
    """Functions that write a result to a file, for `ellida export`, by suffix with no dot.

    Each takes the result and the path. It raises `InputError` if the result lacks what it writes.
    """


@_hookspec
def ellida_commands() -> Mapping[str, Callable[[list[str]], int]]:  # type: ignore[empty-body]
    """Subcommands of `ellida`, named with no prefix.

    Each takes the arguments after its name and returns the exit status.
    """
