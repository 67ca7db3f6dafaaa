"""Writes what the newest folder stores, from its experiments: `python -m tests.stored.write`.

Name some of them, such as kalman.toml, to write only theirs. Use it only while
 no release has that version of the formats.
"""

import contextlib
import shutil
import sys
from pathlib import Path

from da_core import run, sweep
from da_core.results.snapshot import FORMAT_VERSION

NEWEST = Path(__file__).parent / f"version-{FORMAT_VERSION}"
STOPPED_AFTER = 5


def files_of(experiment):
    """The names of an experiment's result, and of the result that its checkpoint would become."""
    prefix = "" if experiment.stem == "experiment" else f"{experiment.stem}-"
    return f"{prefix}result.nc", f"{prefix}stopped.nc"


def stop_early(experiment, out):
    def interrupt(cycle):
        if cycle.index + 1 == STOPPED_AFTER:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        run(experiment, out, overwrite=True, checkpoint_every=3, on_cycle=interrupt)


if __name__ == "__main__":
    with contextlib.chdir(NEWEST):
        for experiment in [*map(Path, sys.argv[1:])] or sorted(Path().glob("*.toml")):
            result, stopped = files_of(experiment)
            run(experiment, result, overwrite=True).close()
            stop_early(experiment, stopped)
            if experiment.stem == "experiment":
                shutil.rmtree("sweep", ignore_errors=True)
                sweep(experiment, {"members": [4, 6]}, out="sweep")
