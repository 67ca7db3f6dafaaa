"""The formats of survey files. Each finds its tables and names their columns."""

from pathlib import Path

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.formats import (
    lippmann,
    lund,
    protocol,
    res2dinv,
    sting,
    tables,
    unified,
)
from da_plugins.elliptic.surveys.frame import Frame

# Each gives `None` for a file of another format. Those that can be surest come first.
_READERS = (
    lippmann.read,
    sting.read,
    lund.read,
    res2dinv.read,
    protocol.read,
    unified.read,
    tables.read,
)
_KNOWN = (
    "the unified data format (pyGIMLi, BERT), Res2DInv, IRIS Syscal (CSV), AGI SuperSting (.stg), "
    "ABEM Lund (.ohm), Lippmann (.tx0), OhmPi (CSV) and protocol.dat (R2, cR2, R3t, cR3t)"
)


def read_frame(path: Path) -> Frame:
    """One file, in the format that its content shows."""
    file = TextFile(path)
    for read in _READERS:
        if (frame := read(file)) is not None:
            return frame
    start = "".join(c for c in file.lines[0].text[:40] if c.isprintable()) if file.lines else ""
    fault = f'is in no format that Ellida reads: it starts with "{start}"' if start else "is empty"
    raise InputError(f"{path} {fault}. Export the survey in one of these: {_KNOWN}.")
