"""Ellida against filterpy, DAPPER and iterative_ensemble_smoother."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks import contestants
from benchmarks.measure import figure, in_turn, ratio, table, typical

DAPPER, SMOOTHER = "dapper==1.7.1", "iterative_ensemble_smoother==1.2.0"
FILTERPY = "filterpy==1.4.5"
GIMLI = "pygimli==1.6.1", "scipy", "matplotlib"  # for studies/ground.py
NUTS = ("mici==0.4.1",)  # for studies/static.py
PYEIT = "pyeit==1.2.4"  # for studies/frames.py

Figures = dict[str, float]


def sections(options: Namespace) -> Iterator[str]:
    python = options.peers.absolute() / "bin" / "python"
    if options.install_peers:
        venv.create(options.peers, with_pip=True, symlinks=True)
        packages = DAPPER, SMOOTHER, FILTERPY, PYEIT, *GIMLI, *NUTS
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    if not python.is_file():
        yield f"The peers are skipped: {options.peers} is absent. Create it with --install-peers."
        return
    yield table(
        f"The extended Kalman filter on five vortices against {FILTERPY.replace('==', ' ')}",
        ["Ellida, µs", "filterpy, µs", "Times as fast", "Ellida's error", "filterpy's error"],
        [_filters(python, "kalman", options.repeats)],
    )
    yield table(
        f"Lorenz 96 against {DAPPER.replace('==', ' ')}",
        ["Scheme", "Ellida, µs", "DAPPER, µs", "Times as fast", "Ellida's error", "DAPPER's error"],
        [
            ["ETKF, 24 members", *_filters(python, "etkf", options.repeats)],
            ["LETKF, 7 members", *_filters(python, "letkf", options.repeats)],
        ],
    )
    yield table(
        f"One large update against {SMOOTHER.replace('==', ' ')}",
        ["Code", "Time, ms", "Over Ellida's", "Allocated, MB", "Whole process, MB"],
        _update(python, options.repeats),
    )


def _filters(python: Path, scheme: str, repeats: int) -> list[str]:
    with _contestant(None, scheme) as ellida, _contestant(python, scheme) as peer:
        ours, theirs = in_turn(repeats, ellida, peer)
    fast, slow = ([x["seconds"] / contestants.CYCLES for x in side] for side in (ours, theirs))
    errors = (typical(x["check"] for x in side) for side in (ours, theirs))
    return [typical(fast, 1e-6), typical(slow, 1e-6), ratio(slow, fast), *errors]


def _update(python: Path, repeats: int) -> list[list[str]]:
    sides = {
        "Ellida": _contestant(None, "update"),
        "The smoother": _contestant(python, "update"),
        "The smoother, overwriting its input": _contestant(python, "update-in-place"),
    }
    with ExitStack() as stack:
        calls = [stack.enter_context(side) for side in sides.values()]
        seconds = [[x["seconds"] for x in samples] for samples in in_turn(repeats, *calls)]
        memory = [call("trace") for call in calls]
    ratios = ["1", *(ratio(times, seconds[0]) for times in seconds[1:])]
    megabytes = [[figure(used[key] / 1e6) for key in ("allocated", "resident")] for used in memory]
    return [
        [label, typical(times, 1e-3), over, *sizes]
        for label, times, over, sizes in zip(sides, seconds, ratios, megabytes, strict=True)
    ]


@contextmanager
def _contestant(python: Path | None, task: str) -> Iterator[Callable[..., Figures]]:
    """A function that has a peer's process, or with no `python` Ellida's, run the task once."""
    command = [python or sys.executable, contestants.__file__, "peer" if python else "ellida", task]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        # DAPPER makes a data folder on import, in the home folder unless this says otherwise.
        Path(folder, "dpr_config.yaml").write_text('data_root: "$cwd"\n')
        environment, pipe = os.environ | {"MPLBACKEND": "Agg"}, subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, cwd=folder, env=environment, text=True
        ) as process:

            def call(request: str = "time") -> Figures:
                assert process.stdout is not None
                print(request, file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    log.seek(0)
                    raise SystemExit(f"{' '.join(map(str, command))} failed:\n{log.read()}")
                return dict(json.loads(answer))

            yield call
