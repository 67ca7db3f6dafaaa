"""The folder in which a run keeps its finished cycles and its last state.

`manifest.json` names what is complete, and is replaced last. Whatever a crash leaves beyond it is
ignored and later overwritten. Arrays are in NumPy archives, which are read without pickle.
"""

import itertools
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.errors import InputError
from da_core.files.durable import replacing
from da_core.files.versions import read_manifest, to_json
from da_core.interfaces.variables import Variable
from da_core.results.blocks import Block
from da_core.results.migrations import migrated_block, migrated_entry, version_of
from da_core.results.smoother import Entry
from da_core.results.snapshot import FORMAT_VERSION, Snapshot

if TYPE_CHECKING:
    import xarray as xr

_REMEDY = "Restore it, or start again with --overwrite and without --resume."


class Checkpoints:
    """The folder `RESULT.partial`, beside the result that it will become."""

    def __init__(self, result: Path) -> None:
        self.folder = result.parent / f"{result.name}.partial"
        self._manifest_path = self.folder / "manifest.json"
        self._manifest: dict[str, Any] = {}

    def exists(self) -> bool:
        return self._manifest_path.is_file()

    def is_newer_than(self, result: Path) -> bool:
        return self.exists() and self._manifest_path.stat().st_mtime_ns > result.stat().st_mtime_ns

    def open(self) -> None:
        keys = {"fingerprint", "segments", "cycles"}
        self._manifest = read_manifest(self._manifest_path, FORMAT_VERSION, "checkpoint", keys)

    @property
    def cycles(self) -> int:
        return int(self._manifest["cycles"])

    @property
    def fingerprint(self) -> dict[str, Any]:
        return dict(self._manifest["fingerprint"])

    def begin(self, fingerprint: dict[str, Any]) -> None:
        """Start afresh in the folder, which exists."""
        self._commit(fingerprint=fingerprint, segments=0, cycles=0)
        for stale in self.folder.glob("*.npz"):
            stale.unlink()

    def save(self, blocks: list[Block], frame: "xr.Dataset", snapshot: Snapshot) -> None:
        """Add the one or more cycles since the last checkpoint, and the state after them."""
        before, segments = self.cycles, self._manifest["segments"]
        cycles = snapshot.values["cycles"]
        for segments, block in enumerate(blocks, self._manifest["segments"] + 1):
            _write(self._file("segment", segments), block, {})
        fixed = {f"frame/{name}": value for name, value in frame.variables.items()}
        scheme = {f"scheme/{path}": Variable((), array) for path, array in snapshot.arrays.items()}
        header = {"filter": snapshot.values, "attributes": frame.attrs, "coords": [*frame.coords]}
        _write(self._file("state", cycles), fixed | scheme, header)
        earlier, backlog = self._manifest.get("backlog", []), self._keep(snapshot.backlog, cycles)
        more = {"backlog": backlog, "held": len(snapshot.backlog)} if backlog else {}
        self._commit(fingerprint=self.fingerprint, segments=segments, cycles=cycles, **more)
        for kind, number in ("state", before), *(("backlog", x) for x in {*earlier} - {*backlog}):
            self._file(kind, number).unlink(missing_ok=True)

    def _keep(self, entries: Sequence[Entry], cycles: int) -> list[int]:
        """Write those of the last cycles' entries that are new. Return the files that hold any."""
        new = itertools.islice(reversed(entries), cycles - self.cycles)
        if not (packed := [entry.packed() for entry in new][::-1]):
            return []
        arrays = {"lengths": np.array([len(x) for x in packed]), "numbers": np.concatenate(packed)}
        _write(self._file("backlog", cycles), {k: Variable((k,), v) for k, v in arrays.items()}, {})
        files = [*self._manifest.get("backlog", []), cycles]
        return [end for end in files if end > cycles - len(entries)]

    def backlog(self) -> list[Entry]:
        """The entries that the smoother held at the last checkpoint."""
        entries: list[Entry] = []
        for cycles in self._manifest.get("backlog", []):
            stored, header = _read(self._file("backlog", cycles))
            ends = stored["lengths"].values.cumsum()[:-1]
            for numbers in np.split(stored["numbers"].values, ends):
                entries.append(Entry.unpacked(migrated_entry(numbers, version_of(header))))
        return entries[len(entries) - self._manifest.get("held", 0) :]

    def blocks(self) -> Iterator[Block]:
        for number in range(1, self._manifest["segments"] + 1):
            block, header = _read(self._file("segment", number))
            yield migrated_block(block, version_of(header))

    def check(self) -> None:
        """Read every segment, so that a damaged one is found before a run builds on it."""
        if (found := sum(len(block["time"].values) for block in self.blocks())) != self.cycles:
            raise InputError(f"{self.folder} has {found} of its {self.cycles} cycles. {_REMEDY}")

    def state(self) -> tuple["xr.Dataset", Snapshot]:
        """The result's frame and the filter's snapshot, at the last checkpoint."""
        import xarray as xr

        variables, header = _read(self._file("state", self.cycles))
        groups: dict[str, Block] = {"frame": {}, "scheme": {}}
        for key, value in variables.items():
            group, _, name = key.partition("/")
            groups[group][name] = value
        frame = xr.Dataset(groups["frame"])
        frame = frame.set_coords(header["coords"]).assign_attrs(header["attributes"])
        arrays = {path: value.values for path, value in groups["scheme"].items()}
        return frame, Snapshot(header["filter"], arrays, version=version_of(header))

    def remove(self) -> None:
        self._manifest_path.unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, kind: str, number: int) -> Path:
        return self.folder / f"{kind}-{number:0{6 if kind == 'segment' else 9}d}.npz"

    def _commit(self, **entries: Any) -> None:
        manifest = {"format_version": FORMAT_VERSION, **entries}
        with replacing(self._manifest_path) as draft:
            draft.write_text(to_json(manifest, indent=1), encoding="utf-8")
        self._manifest = manifest


def _write(path: Path, variables: Mapping[str, Any], header: dict[str, Any]) -> None:
    described = {
        **header,
        "format_version": FORMAT_VERSION,
        "variables": {name: each.dims for name, each in variables.items()},
    }
    text = np.frombuffer(to_json(described).encode(), dtype=np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, *(each.values for each in variables.values()), header=text)


def _read(path: Path) -> tuple[Block, dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            entries = enumerate(header["variables"].items())
            block = {k: Variable(tuple(dims), archive[f"arr_{i}"]) for i, (k, dims) in entries}
            return block, header
    except Exception as error:  # A damaged archive can make zipfile and NumPy raise anything.
        raise InputError(f"{path} is missing or damaged ({error}). {_REMEDY}") from None
