"""Making a plugin visible to child processes, without touching the environment."""

import os
import subprocess
import sys


def install(site, name, entry_points):
    """Write into `site` the record that an installer leaves of a distribution."""
    record = site / f"{name.replace('-', '_')}-0.1.0.dist-info"
    record.mkdir(exist_ok=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.1.0\n")
    lines = [f"{plugin} = {module}\n" for plugin, module in entry_points.items()]
    (record / "entry_points.txt").write_text("[ellida]\n" + "".join(lines))


def python(site, *arguments, status=0):
    """The output of Python, run in `site` and with it on the path."""
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=site, env=environment, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + (done.stderr if status else "")


def ellida(site, *commands, status=0):
    """Run `ellida …` command lines in one process, which saves their imports, until one fails."""
    return python(site, "-c", _COMMANDS, *commands, status=status)


_COMMANDS = """
import shlex, sys
from da_core.cli import main
for line in sys.argv[1:]:
    if status := main(shlex.split(line)[1:]):
        sys.exit(status)
"""
