"""Input files with the state filled in."""

import math
import traceback
from functools import lru_cache
from pathlib import Path
from typing import Any

from da_core.errors import InputError
from da_core.programs.program import Job

SUFFIX = ".ellida"
_BYTE_ORDERS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


def fill(template: Path, folder: Path, job: Job) -> None:
    """Turn each `NAME.ellida` in `folder`, which is a copy of `template`, into `NAME`."""
    for path in sorted(folder.rglob(f"*{SUFFIX}")):
        state = job.state.tolist()
        named = dict(zip(job.program.names or (), state, strict=False))
        variables = {"exp": math.exp, "log": math.log, "state": state, **job.values, **named}
        try:
            source, encoding = _decoded(path.read_bytes())
            filled = _compiled(source).render(variables).encode(encoding)
        except (OSError, ArithmeticError, ValueError):  # Not a fault of the template's wording.
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == "<template>"]
            line = getattr(error, "lineno", lines[-1] if lines else 1)
            raise InputError(
                f"{template / path.relative_to(folder)}, line {line}: {str(error).rstrip('.')}. A "
                f"template may use state[0] to state[{len(state) - 1}], "
                f"{', '.join([*job.values, *named][:12])}, exp and log."
            ) from None
        path.chmod(path.stat().st_mode | 0o200)
        path.write_bytes(filled)
        path.replace(path.with_suffix(""))


def _decoded(content: bytes) -> tuple[str, str]:
    """The text, and an encoding that gives back every byte outside the placeholders."""
    encoding = _BYTE_ORDERS.get(content[:2], "utf-8")
    try:
        return content.decode(encoding), encoding
    except UnicodeError:
        return content.decode("latin-1"), "latin-1"


@lru_cache(maxsize=64)
def _compiled(source: str) -> Any:
    import jinja2

    return jinja2.Template(
        source,
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        newline_sequence="\r\n" if "\r\n" in source else "\n",
    )
