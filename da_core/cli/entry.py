"""Dispatching a command, and turning what goes wrong into a message and an exit status."""

import atexit
import gc
import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

from da_core import discovery
from da_core.cli.parser import parser
from da_core.cli.user_code import exits_as_failures, own_output
from da_core.errors import ComponentError, EllidaError, EllidaWarning, InputError, suggestion


def main(argv: Sequence[str] | None = None) -> int:
    """Run `ellida` with these arguments, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports leave little garbage, and searching all that they made would take a tenth of a run.
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0], 20, 100)
    atexit.register(gc.freeze)  # So would the last search, as Python ends.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _dispatch(words or ["--help"], ends_process=argv is None)
            sys.stdout.flush()
            return status
    except EllidaError as error:
        if isinstance(error, ComponentError) and error.__cause__ is not None:
            traceback.print_exception(error.__cause__)
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        return _fail(f"this machine has too little memory. {error}", 1)
    except BrokenPipeError:  # Whoever read our output has gone. Python must not flush it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename or 'a file'}: {error.strerror or error}.", 1)
    except KeyboardInterrupt:
        return 130
    finally:
        gc.set_threshold(*thresholds)


def _dispatch(words: list[str], ends_process: bool) -> int:
    if words[0] not in discovery.CORE_COMMANDS and not words[0].startswith("-"):
        return int(_plugin_command(words[0])(words[1:]) or 0)
    arguments = parser().parse_args(words)
    with ExitStack() as stack:
        # A command whose output is for a program calls this, and prints to what it returns.
        arguments.own_output = cache(lambda: stack.enter_context(own_output(ends_process)))
        if getattr(arguments, "json", False):  # Even a plugin's import may print.
            arguments.own_output()
        stack.enter_context(exits_as_failures())
        stack.enter_context(discovery.plugin_files(*getattr(arguments, "plugin", ())))
        return int(importlib.import_module(f"da_core.cli.{arguments.command}").execute(arguments))


def _plugin_command(name: str) -> Any:
    if (plugin := discovery.announcer(name)) and name in (offers := plugin.offers("command")):
        return offers[name]
    everything = discovery.everything("command")
    commands = {full: x for full, x in everything.items() if full.endswith(f".{name}")}
    if name in everything:
        return everything[name]
    if len(commands) == 1:
        return commands.popitem()[1]
    if commands:
        raise InputError(f'several plugins offer "{name}". Write {" or ".join(commands)}.')
    names = [*discovery.CORE_COMMANDS]
    names += [full.partition(".")[2] for full in everything]
    raise InputError(f'there is no command "{name}". {suggestion(name, names)}')


def _fail(message: str, status: int) -> int:
    print("error: " + message.replace("\n", "\n       "), file=sys.stderr)
    return status


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    *rest: Any,
    **_: Any,
) -> None:
    place = "" if issubclass(category, EllidaWarning) else f" ({filename}, line {lineno})"
    print(f"warning: {message}{place}", file=sys.stderr)
