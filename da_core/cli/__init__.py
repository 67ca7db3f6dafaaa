"""The `ellida` command. Nothing heavy is imported before a subcommand needs it."""

from da_core.cli.entry import main

__all__ = ["main"]
