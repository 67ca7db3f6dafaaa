"""One run of an external program, for one member, in a folder of its own."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from da_core.arrays import Array, brief
from da_core.errors import FilterError, InputError

INPUT, OUTPUT, LOG = "input.txt", "output.txt", "log.txt"
_BYTES_PER_NUMBER = 1000  # Far more than any format needs.


class MemberRun:
    """Once it has finished, `result` is the new state, or NaN with the reason in `failure`."""

    def __init__(self, command: list[str], state: Array, label: str) -> None:
        self.result = np.full(len(state), np.nan)
        self.failure = ""
        self._command, self._state, self._label = command, state, label
        self._process: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._began = 0.0

    def start(self, parent: Path | None, template: Path | None) -> None:
        """Make the folder and start the program in it."""
        try:
            if parent is not None:
                parent.mkdir(parents=True, exist_ok=True)
            folder = self._folder = Path(tempfile.mkdtemp(prefix=self._label, dir=parent))
            if template is not None:
                shutil.copytree(template, folder, dirs_exist_ok=True)
                folder.chmod(0o700)  # The copy took over the template's permissions.
                for name in (INPUT, OUTPUT, LOG):  # A stale output must not pass for a new one.
                    (folder / name).unlink(missing_ok=True)
            (folder / INPUT).write_text("".join(f"{x!r}\n" for x in self._state.tolist()))
            log = (folder / LOG).open("wb")
        except OSError as error:
            raise FilterError(f"ExternalModel cannot prepare a member's folder: {error}.") from None
        try:
            with log:
                self._process = subprocess.Popen(
                    self._command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(
                f"ExternalModel cannot start {self._command[0]}: {error.strerror}. A script needs "
                "a #! line, or its interpreter before it in the command."
            ) from None
        self._began = time.monotonic()

    def finished(self, timeout: float | None) -> bool:
        """Whether the program has ended or run out of time. If so, its result is collected."""
        assert self._process is not None
        assert self._folder is not None
        status = self._process.poll()
        if status is None and (timeout is None or time.monotonic() - self._began < timeout):
            return False
        self._kill()
        if status is None:
            reason = f"it exceeded the time limit of {timeout:g} s"
        elif status:
            reason = f"it ended {f'on signal {-status}' if status < 0 else f'with status {status}'}"
        else:
            reason = self._read(self._folder / OUTPUT)
        if reason:
            self._keep(self._folder, reason)
        else:
            shutil.rmtree(self._folder, ignore_errors=True)
        return True

    def abandon(self) -> None:
        """End the program, and leave nothing behind unless it had failed."""
        self._kill()
        if self._folder is not None and not self.failure:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _kill(self) -> None:
        """End the program's whole process group, also what outlives the program itself."""
        process, self._process = self._process, None
        if process is None:
            return
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()

    def _read(self, path: Path) -> str:
        """Take the result from `path`, or return what is wrong with it."""
        if not path.is_file():
            return f"it wrote no {OUTPUT}"
        size = len(self.result)
        if path.stat().st_size > _BYTES_PER_NUMBER * size:
            return f"{OUTPUT} is far too large for {size} numbers"
        numbers = []
        for word in path.read_text("utf-8-sig", errors="replace").replace(",", " ").split():
            try:
                numbers.append(float(word.lower().replace("d", "e")))  # Fortran writes 1.5D+00.
            except ValueError:
                return f"{OUTPUT} holds {brief(word)}, which is not a number"
        if len(numbers) != size:
            return f"{OUTPUT} holds {len(numbers)} numbers, and the state has {size}"
        if not np.isfinite(numbers).all():
            return f"{OUTPUT} holds numbers that are not finite"
        self.result[:] = numbers
        return ""

    def _keep(self, folder: Path, reason: str) -> None:
        folder.mkdir(exist_ok=True)
        with (folder / LOG).open("a+b") as log:
            log.seek(max(0, log.tell() - 200))
            lines = log.read().decode(errors="replace").strip().splitlines()
            log.write(f"\nellida: {self._command} failed: {reason}.\n".encode())
        last = f", after printing {lines[-1].strip()!r}" if lines else ""
        self.failure = f"{reason}{last}. Its log is {folder / LOG}"
