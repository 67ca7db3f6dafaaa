"""`ellida init`."""

import argparse
import itertools
import re
import shlex
import shutil
from pathlib import Path

from da_core.discovery import plugin_named
from da_core.errors import InputError
from da_core.experiments.experiment import Experiment, locate
from da_core.experiments.setup import set_up
from da_core.files.csv_output import write_csv
from da_core.files.durable import replacing

_SAMPLE_CELLS = 8000


def execute(arguments: argparse.Namespace) -> int:
    if (arguments.experiment is None) == (arguments.starter is None):
        raise InputError(
            "give either an experiment to copy, as in `ellida init vortex.patch`, or a starter "
            "file to write, as in `ellida init --plugin rig.py`."
        )
    if arguments.starter is not None:
        return _write_starter(arguments.starter, arguments.overwrite)
    source, folder = locate(arguments.experiment)[0], arguments.folder
    experiment = Experiment.load(arguments.experiment)
    names = [Path(source.name), *_named_files(experiment, source.parent)]
    sample = folder / f"{source.stem}-readings.csv" if _takes_a_table(experiment) else None
    for target in filter(None, [*(folder / name for name in names), sample]):
        if target.exists() and not arguments.overwrite:
            raise InputError(f"{target} already exists. Choose another folder, or add --overwrite.")
    try:
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source.parent / name, folder / name)
            print(f"Wrote {folder / name}")
    except OSError as error:
        raise InputError(f"{folder} cannot take the copy: {error.strerror or error}.") from None
    command = f"ellida run {shlex.quote(str(folder / source.name))}"
    if sample is not None:
        _write_sample(experiment, sample)
        print(f"Wrote {sample}, simulated readings in the layout for your own")
    print(f"\nRun it:\n  {command} --out result.nc")
    if sample is not None:
        print(f"Or on a file:\n  {command} --set observations.file={shlex.quote(str(sample))}")
    return 0


def _write_starter(plugin: Path, overwrite: bool) -> int:
    name, experiment = plugin.stem, plugin.parent / f"{plugin.stem}.toml"
    if plugin.suffix != ".py" or not re.fullmatch(r"\w[\w-]*", name) or plugin_named(name):
        raise InputError(
            f"--plugin {plugin}: give a name such as rig.py, made of letters, digits, - and _, "
            "that no installed plugin has."
        )
    for target in (plugin, experiment):
        if target.exists() and not overwrite:
            raise InputError(f"{target} already exists. Choose another name, or add --overwrite.")
    for target in (plugin, experiment):
        template = Path(__file__).with_name(f"starter{target.suffix}.txt")
        with replacing(target) as draft:
            draft.write_text(template.read_text("utf-8").replace("NAME", name), "utf-8")
        print(f"Wrote {target}")
    words = shlex.join([str(experiment), "--plugin", str(plugin)])
    print(f"\nCheck it, and run it:\n  ellida check {words}\n  ellida run {words} --out result.nc")
    return 0


def _named_files(experiment: Experiment, home: Path) -> list[Path]:
    found: dict[Path, None] = {}
    pending = list(experiment.settings.values())
    while pending:
        value = pending.pop(0)
        if isinstance(value, list | dict):
            pending += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str) and len(value) < 255:
            name = Path(value)
            if not name.is_absolute() and ".." not in name.parts and (home / name).is_file():
                found[name] = None
    return list(found)


def _takes_a_table(experiment: Experiment) -> bool:
    observations = experiment.settings.get("observations", {})
    return "twin" in experiment.settings and not {"file", "reader"} & set(observations)


def _write_sample(experiment: Experiment, path: Path) -> None:
    setup = set_up(experiment)
    names = setup.operator.sensor_names
    if names is None:
        names = [f"sensor_{index}" for index in range(setup.sensors)]
    columns = ["time", *names]
    steps = itertools.islice(setup.source.steps(), max(1, min(200, _SAMPLE_CELLS // len(columns))))
    rows = ([f"{step.time:.12g}", *(f"{x:.8g}" for x in step.values)] for step, _ in steps)
    write_csv(path, columns, (dict(zip(columns, row, strict=True)) for row in rows))
