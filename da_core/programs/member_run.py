"""One run of an outside program, for one member, in a folder of its own."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from da_core.errors import FilterError, InputError
from da_core.programs import output, templates
from da_core.programs.guard import Guard
from da_core.programs.program import INPUT, LOG, OUTPUT, Answer, Job


class MemberRun:
    """`start` it, and then `poll` it until it gives its answer, or `abandon` it."""

    def __init__(self, job: Job) -> None:
        self._job, self._program = job, job.program
        self._process: subprocess.Popen[bytes] | None = None
        self._guard: Guard | None = None
        self._folder: Path | None = None
        self._unfilled = ""
        self._began = 0.0

    def start(self) -> None:
        """Make the folder and start the program in it."""
        owner, command = self._program.owner, self._job.command
        try:
            folder, guard = self._prepare()
            log = (folder / LOG).open("wb")
        except OSError as error:
            message = f"{owner} cannot prepare a member's folder: {error}."
            raise FilterError(message, kind="system") from None
        try:
            with log:
                if self._unfilled:
                    return
                self._process = subprocess.Popen(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(
                f"{owner} cannot start {command[0]}: {error.strerror}. A script needs a #! line, "
                "or its interpreter before it in the command."
            ) from None
        guard.watch(self._process.pid)
        self._began = time.monotonic()

    def poll(self) -> Answer | None:
        """The answer, if the program has ended or run out of time."""
        assert self._folder is not None
        timeout = self._program.timeout
        status = 0 if self._process is None else self._process.poll()
        if status is None and (timeout is None or time.monotonic() - self._began < timeout):
            return None
        self._kill()
        if self._unfilled:
            answer = Answer(failure=self._unfilled)
        elif status is None:
            answer = Answer(failure=f"it exceeded the time limit of {timeout:g} s")
        elif status:
            how = f"on signal {-status}" if status < 0 else f"with status {status}"
            answer = Answer(failure=f"it ended {how}")
        else:
            answer = output.read(self._folder, self._job)
        if answer.failure:
            return Answer(failure=self._keep(self._folder, answer.failure))
        self.abandon()
        return answer

    def abandon(self) -> None:
        """End the program, and leave nothing behind unless it had failed."""
        self._kill()
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _prepare(self) -> tuple[Path, Guard]:
        parent, template = self._program.folder, self._program.template
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        folder = self._folder = Path(tempfile.mkdtemp(prefix=self._job.label, dir=parent))
        guard = self._guard = Guard(folder)
        if template is not None:
            shutil.copytree(template, folder, dirs_exist_ok=True)
            folder.chmod(0o700)  # The copy took over the template's permissions.
            for name in (INPUT, OUTPUT, LOG):  # A stale output must not pass for a new one.
                (folder / name).unlink(missing_ok=True)
        try:
            if self._program.files is None:
                (folder / INPUT).write_text("".join(f"{x!r}\n" for x in self._job.state.tolist()))
            else:
                self._program.files.write(folder, self._job.state)
            if template is not None:
                templates.fill(template, folder, self._job)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:  # As from the log of a negative number.
            self._unfilled = f"a template could not be filled with its state ({error})"
        return folder, guard

    def _kill(self) -> None:
        """End the program's whole process group, also what outlives the program itself."""
        if self._guard is not None:
            self._guard.release()
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()

    def _keep(self, folder: Path, reason: str) -> str:
        self._folder = None
        folder.mkdir(exist_ok=True)
        with (folder / LOG).open("a+b") as log:
            log.seek(max(0, log.tell() - 200))
            lines = log.read().decode(errors="replace").strip().splitlines()
            log.write(f"\nellida: {self._job.command} failed: {reason}.\n".encode())
        last = f", after printing {lines[-1].strip()!r}" if lines else ""
        return f"{reason}{last}. Its log is {folder / LOG}"
