"""A small experiment on the toy plugin, and ways to install plugins for one test."""

import os
import subprocess
import sys
from pathlib import Path

EXPERIMENT = """
members = 8

[model]
use = "toy.decay"

[prior]
use = "core.gaussian-prior"
mean = [1, -1]
std = 0.5

[operator]
use = "toy.gauges"
weights = "gauges.csv"

[scheme]
use = "toy.learner"

[observations]
noise_std = 0.1

[twin]
interval = 1
stop = 20
"""
GAUGES = "name,a,b\nleft,1,0\nright,0,1\nboth,1,1\n"


def install(folder, name, source, distribution=None, module=None):
    """Lay a plugin out in `folder` as pip would."""
    distribution, module = distribution or f"ellida-{name}", module or f"ellida_{name}"
    info = folder / f"{distribution.replace('-', '_')}-1.2.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text(f"[ellida]\n{name} = {module}\n")
    (folder / f"{module}.py").write_text(source)


def install_toy(folder):
    install(folder, "toy", (Path(__file__).parent / "toy_plugin.py").read_text())


def write_readings(path, rows=20, header="time,left,right,both"):
    lines = [f"{t},{0.9**t:.4f},{-(0.9**t):.4f},{0.01 * t:.4f}" for t in range(1, rows + 1)]
    Path(path).write_text("\n".join([header, *lines]) + "\n")


def start(*words, **options):
    """The `ellida` command, in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "da_core", *words], **pipes | options)


def finish(*words, **options):
    process = start(*words, **options)
    out, err = process.communicate(timeout=240)
    return process.returncode, out, err


def search_path(*folders):
    return os.pathsep.join(filter(None, [*map(str, folders), os.environ.get("PYTHONPATH")]))
