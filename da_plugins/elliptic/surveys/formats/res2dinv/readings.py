"""The rows of a Res2DInv file, as the positions of four electrodes and what they read."""

import re

import numpy as np

from da_core import Array
from da_plugins.elliptic.surveys.formats.res2dinv.header import (
    ARRAYS,
    GENERAL,
    Header,
    Lines,
)
from da_plugins.elliptic.surveys.frame import FAR
from da_plugins.elliptic.surveys.sheet import Column, Sheet, factor_of, read_sheet, warn


def read_readings(lines: Lines, header: Header) -> Sheet:
    if len(lines.left) < header.count:
        raise lines.error(
            f"it announces {header.count} readings, but ends after {len(lines.left)} more lines. "
            "Copy it again, or correct that count."
        )
    numbers, texts = zip(*(lines.left.pop() for _ in range(header.count)), strict=True)
    lines.number = numbers[-1]
    more = len(header.windows)
    more += (header.error_kind is not None) * (1 + len(header.windows))
    values = [Column("value", heading="of the reading"), *(Column(str(i)) for i in range(more))]
    if header.array == GENERAL:
        columns = [Column(axis + role) for role in "abmn" for axis in "xz"] + values
        rows = lines.file.cells(texts, [len(columns) + 1 - 2 * absent for absent in range(3)])
    else:
        columns = [
            *map(Column, ("x", "spacing", "n")[: 3 if ARRAYS[header.array][1] else 2]),
            *values,
        ]
        rows = lines.file.cells(texts, [len(columns)])
    if len(rows[-1]) == 1:
        at = next(at for at in range(len(rows), 0, -1) if at == 1 or len(rows[at - 2]) > 1)
        lines.number = numbers[at - 1]
        raise lines.error(f"expected a reading, of the {header.count} announced. Check that count.")
    if header.array == GENERAL:
        rows = list(map(_with_four, rows))
    sheet = read_sheet(lines.file, numbers, rows, columns)
    if header.array != GENERAL:
        _add_positions(sheet, header)
    x = _merged(np.array([sheet.values[f"x{role}"] for role in "abmn"]), header.spacing / 50)
    sheet.values.update({f"x{role}": each for role, each in zip("abmn", x, strict=True)})
    sheet.values["r" if header.is_resistance else "rhoa"] = sheet.values["value"]
    _name_further(sheet, header, [sheet.values[str(i)] for i in range(more)])
    return sheet


def _with_four(cells: list[str]) -> list[str]:
    """A row of the general array, with a place for each electrode that it does not have."""
    far, used = [f"{FAR:.0e}", "0"], re.sub(r"[.,]0*$", "", cells[0]) if cells else ""
    if used == "3":
        return [*cells[1:3], *far, *cells[3:]]
    if used == "2":
        return [*cells[1:3], *far, *cells[3:5], *far, *cells[5:]]
    return cells[1:] if used == "4" else cells[:1]


def _add_positions(sheet: Sheet, header: Header) -> None:
    """Where the electrodes of a named array stand, from its x, its spacing and its factor n."""
    fixed, moving = ARRAYS[header.array]
    x, spacing, factor = (sheet.get(name)[:, None] for name in ("x", "spacing", "n"))
    with np.errstate(all="ignore"):
        gap = factor * spacing / header.spacing  # 1.333 stands for 4 / 3.
        is_whole = (np.abs(gap - np.rint(gap)) < 0.02) & (spacing != 0)
        factor = np.where(is_whole, np.rint(gap) * header.spacing / spacing, factor)
        # A negative factor or spacing turns the array round.
        steps = (fixed + np.abs(factor) * np.array(moving or 0)) * spacing
        steps *= np.where(factor < 0, -1, 1)
        present = steps[:, ~np.isnan(fixed)]
        low, high = present.min(axis=1, keepdims=True), present.max(axis=1, keepdims=True)
        stands = x + steps - ((low + high) / 2 if header.location == 1 else low)
    stands[:, np.isnan(fixed)] = FAR
    sheet.values.update({f"x{role}": each for role, each in zip("abmn", stands.T, strict=True)})


def _merged(x: Array, tolerance: float) -> Array:
    """Midpoints are rounded in the file, so one electrode may come out at several x."""
    x = x.clip(-FAR, FAR)
    marks = np.unique(np.append(x[~np.isnan(x)], -FAR))
    marks = marks[np.diff(marks, prepend=-np.inf) > tolerance]
    return np.where(np.isnan(x), np.nan, marks[np.searchsorted(marks, x, "right") - 1])


def _name_further(sheet: Sheet, header: Header, further: list[Array]) -> None:
    """The errors and the IP, which follow the reading."""
    values, gates = sheet.values, len(header.windows)
    errors, ip, ip_std = None, further[:gates], further[gates + 1 :]
    with np.errstate(all="ignore"):
        sizes = np.abs(values["value"]) if header.error_kind == 0 else 1.0
        if header.error_kind is not None:
            # Programs write the reading's error before the IP, or after it.
            early, late = (np.abs(further[at]) / sizes for at in (0, gates))
            is_late = (
                np.mean((further[0] < 0) | (early > 0.3))
                > np.mean((further[gates] < 0) | (late > 0.3)) + 0.2
            )
            errors, ip = (late, ip) if is_late else (early, further[1 : gates + 1])
            if gates:
                order = "the IP, the reading's error" if is_late else "its error, the IP"
                warn(
                    sheet.path,
                    f"each reading is taken to be followed by {order}, and the IP's error.",
                )
            if header.error_kind == 1 and np.mean(errors > 0.3) > 0.5:
                errors = errors / 100
                warn(
                    sheet.path, "the relative errors have no unit, and are taken to be in per cent."
                )
            values["err"], sheet.units["err"] = errors, "1"
        if header.ip_unit is None:
            return
        unit, widths = header.ip_unit, np.array(header.windows)
        weights = widths / widths.sum() if gates > 1 else np.ones(1)
        if factor := factor_of(unit, "rad"):
            name = "phase"
        elif factor := factor_of(unit, "1"):
            name = "ip"
        elif (factor := factor_of(unit, "s")) and widths.sum() > 0:  # An integral over the window.
            name, weights = "ip", np.ones(gates) / widths.sum()
        else:
            warn(sheet.path, f'the IP in "{unit[:40]}" gives no chargeability, and is not used.')
            return
        values[name] = factor * weights @ np.array(ip)
        if ip_std:
            values[f"{name}_std"] = factor * weights @ np.array(ip_std)
