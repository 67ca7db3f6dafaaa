"""What a result records about where it came from."""

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

from da_core import discovery
from da_core.experiments import sources
from da_core.experiments.builder import Builder
from da_core.experiments.description import NEIGHBOUR, PROGRAM_FILE, reachable
from da_core.experiments.migrations import as_written
from da_core.experiments.neighbours import imported_neighbours
from da_core.experiments.settings import ROLES, leaves
from da_core.experiments.top_level import Run
from da_core.files.versions import to_json
from da_core.programs.program import RunsPrograms, files_read

READINGS_DIGEST = "the digest of the readings"
_WITHOUT_EFFECT = ("observations.file", "figure", "format_version")


def attributes(
    name: str, written: dict[str, Any], run: Run, source: sources.Source, builder: Builder
) -> dict[str, Any]:
    resolved = json.loads(json.dumps(written))
    for key, default in builder.defaults.items():
        *tables, last = as_written(key).removeprefix("top level.").split(".")
        table = resolved
        for part in tables:
            if table is resolved and part in ROLES:  # A default table is not in the file.
                table.setdefault(part, {})
            table = table.get(part) if isinstance(table, dict) else None
        if isinstance(table, dict):
            table[last] = default
    used = [plugin for name in sorted(builder.plugins) if (plugin := discovery.plugin_named(name))]
    recorded = {
        "name": name,
        "experiment": to_json(resolved),
        "seed": run.seed,
        "versions": json.dumps(_versions() | {p.distribution: p.version for p in used}),
        "plugins": json.dumps(sorted(builder.plugins)),
        "readings": source.name,
        "window": run.window and list(run.window),
        "time_origin": source.origin,
    }
    return {key: value for key, value in recorded.items() if value is not None}


def fingerprint(
    written: dict[str, Any], source: sources.Source, builder: Builder, names: Sequence[str] | None
) -> dict[str, Any]:
    """The settings, with each file's content in place of its name."""
    flat = {key: value for key, value in leaves(written) if key not in _WITHOUT_EFFECT}
    flat |= {key: use for key, use in builder.defaults.items() if key == "scheme.use"}
    for key, digest in builder.files.items():
        flat[as_written(key)] = f"a file with the digest {digest}"
    flat |= builder.inputs.digests()
    for name in builder.plugins:
        if isinstance(plugin := discovery.plugin_named(name), discovery.FilePlugin):
            flat[f"the plugin {plugin.distribution}"] = f"a file with the digest {plugin.version}"
            for module, digest in imported_neighbours(*plugin.file).items():
                flat[f"{NEIGHBOUR}{module}"] = f"a file with the digest {digest}"
    if source.count is None:
        # Live dates count from the first row that arrives, unless the key says otherwise.
        flat |= {"observations.origin": source.origin} if source.origin else {}
        flat |= {"the sensors' names": None if names is None else list(names)}
    if source.digest:
        flat |= {"the number of readings": source.count, READINGS_DIGEST: source.digest}
    return flat


def program_files(*components: Any) -> dict[str, str]:
    """The part of a fingerprint that says what the components' outside programs read."""
    digests: dict[str, list[str]] = {}
    for part in reachable(*components):
        if isinstance(part, RunsPrograms):
            for name, digest in files_read(part).items():
                digests.setdefault(name, []).append(digest[:16])
    return {
        f"{PROGRAM_FILE}{k}": f"a file with the digest {' '.join(v)}" for k, v in digests.items()
    }


@cache
def _versions() -> dict[str, str]:
    packages = ("ellida", "numpy", "scipy", "numba", "xarray")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}
