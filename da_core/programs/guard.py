"""Ending a process group when its owner ends, also by `kill -9` or inside compiled code."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

# The second `read` returns when the owner's end of the pipe closes, which its death does.
_SCRIPT = 'read group && { read nothing; kill -s KILL -- "-$group"; }; [ -z "$1" ] || rm -rf "$1"'


class Guard:
    """A shell that waits for this process to end, and then kills a group and removes `folder`.

    Start it before the process that it is to `watch`. On Windows it does nothing.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._group: int | None = None
        self._shell: subprocess.Popen[bytes] | None = None
        if os.name == "posix":
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "ellida-guard", folder or ""],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def watch(self, group: int) -> None:
        if self._shell is not None and self._shell.stdin is not None:
            self._group = group
            with contextlib.suppress(BrokenPipeError):  # Whoever stops us got there first.
                self._shell.stdin.write(b"%d\n" % group)

    def release(self) -> None:
        """Kill what is left of the group now, and leave the folder."""
        shell, self._shell = self._shell, None
        if shell is None:
            return
        if self._group is not None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._group, signal.SIGKILL)
        shell.kill()
        shell.communicate()
