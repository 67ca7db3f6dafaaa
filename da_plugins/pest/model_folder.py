"""The files of the model's folder, of which each run gets a copy."""

import hashlib
import os
import shutil
import stat
import warnings
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from da_core import EllidaWarning, InputError

_LEFT_OUT = (".git", "__pycache__", "*.partial", "time-*-member-*", "time-*-step-*")
# Logs, pictures and editors' files change beside a calibration, and must not keep it from resuming.
_UNREAD = "*.log", "nohup.out", "slurm-*.out", "*.png", "*.pdf", "*.svg", "*.html", ".*", "*~"
_LARGE, _MOST_FILES = 10**9, 100_000


class ModelFolder(NamedTuple):
    """What lay in `root` at the set-up, as paths from there."""

    root: Path
    folders: Sequence[Path]
    files: Sequence[Path]

    @classmethod
    def listed(cls, root: Path, without: Collection[Path]) -> "ModelFolder":
        """Links are followed, so that no run writes through one into the original."""
        folders, files = [], []
        for place, inner, names in os.walk(root, followlinks=True):
            here = Path(place)
            above = {each.resolve() for each in (here, *here.parents)}
            inner[:] = sorted(x for x in inner if _is_kept(here / x, without, above))
            folders.append(here.relative_to(root))
            paths = (here / name for name in sorted(names))
            files += [x.relative_to(root) for x in paths if x not in without and x.is_file()]
            if len(files) > _MOST_FILES:
                raise InputError(
                    f"{root} holds over {_MOST_FILES:,} files, which each run would copy. Give the "
                    "model and its control file a folder of their own."
                )
        if (size := sum((root / file).stat().st_size for file in files)) > _LARGE:
            text = f"each run copies the {size / 1e9:.1f} GB in {root}. Move out what it can spare."
            warnings.warn(text, EllidaWarning, stacklevel=2)
        return cls(root, folders, files)

    def copy_to(self, target: Path) -> None:
        for folder in self.folders:
            (target / folder).mkdir(parents=True, exist_ok=True)
        for file in self.files:
            try:
                copy = Path(shutil.copy(self.root / file, target / file))
            except FileNotFoundError:  # Such as an editor's scratch file. A model will say so.
                continue
            copy.chmod(copy.stat().st_mode | stat.S_IWUSR)

    def contents(self, others: Iterable[Path]) -> dict[str, str]:
        """A digest of each file that a run may read, by its path from `root` or else its name."""
        found = {}
        own = (self.root / x for x in self.files if not any(fnmatch(x.name, y) for y in _UNREAD))
        for path in (*own, *others):
            if os.access(path, os.R_OK) and not _is_our_output(path):
                name = path.relative_to(self.root) if path.is_relative_to(self.root) else path.name
                with path.open("rb") as file:
                    found[str(name)] = hashlib.file_digest(file, "sha256").hexdigest()
        return found


def _is_kept(folder: Path, without: Collection[Path], above: Collection[Path]) -> bool:
    is_foreign = any(fnmatch(folder.name, x) for x in _LEFT_OUT) or (folder / "pyvenv.cfg").exists()
    return not is_foreign and folder not in without and folder.resolve() not in above


def _is_our_output(path: Path) -> bool:
    return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
