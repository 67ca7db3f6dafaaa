"""The modules beside a plugin file that it imports, which decide a result as much as it does."""

import ast
import hashlib
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_OURS = ("da_core", "da_plugins")  # They lie beside a file at the top of a checkout.


def imported_neighbours(path: Path, code: bytes) -> dict[str, str]:
    """A digest of each, by its path from the file's folder.

    The code is read and not run, so an import within a function counts before it is reached.
    """
    folder, found, waiting = path.parent, {}, [(path, code)]
    while waiting:
        for module in _imported(*waiting.pop(), folder):
            if (name := module.relative_to(folder).as_posix()) not in found and module != path:
                content = module.read_bytes()
                found[name] = hashlib.sha256(content).hexdigest()[:16]
                waiting += [(module, content)] * (module.suffix == ".py")
    return found


def _imported(path: Path, code: bytes, folder: Path) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except (SyntaxError, ValueError):  # Its import will say so.
        return
    package = path.relative_to(folder).parts[:-1]
    for node in nodes:
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            start = [*above, *filter(None, (node.module or "").split("."))]
            names = [[*start, alias.name] for alias in node.names]
        else:
            continue
        for parts in (parts for parts in names if parts[0] not in _OURS):
            for count in range(1, len(parts) + 1):
                stem = folder.joinpath(*parts[:count])
                ends = ("/__init__.py", ".py", *EXTENSION_SUFFIXES)
                yield from filter(Path.is_file, (Path(f"{stem}{end}") for end in ends))
