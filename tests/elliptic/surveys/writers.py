"""One survey as each instrument would write it, by the formats' descriptions."""

from typing import NamedTuple

import numpy as np

LENGTHS = {"m": 1.0, "ft": 0.3048, "cm": 0.01}
VOLTS = {"mV": 1e-3, "V": 1.0, "µV": 1e-6, "Volts": 1.0}
AMPERES = {"mA": 1e-3, "A": 1.0}
OHMS = {"Ohm": 1.0, "kΩ": 1e3, "mOhm": 1e-3}


class Truth(NamedTuple):
    """Positions in m, resistances in Ω, errors as shares, and chargeabilities in mV/V."""

    points: np.ndarray
    quadrupoles: np.ndarray
    resistances: np.ndarray
    errors: np.ndarray
    chargeabilities: np.ndarray

    def rows(self):
        return zip(self.quadrupoles.tolist(), *self[2:], strict=True)

    def at(self, number, far, length=1.0):
        return (self.points[number - 1] / length).tolist() if number else [far, 0.0, 0.0]


def drawn(rng, shape):
    """A level line, a hill or a grid, with rows in any order and some with a remote electrode."""
    x = 2.5 * np.arange(12)
    points = np.column_stack([x, 0 * x, (shape == "hill") * (30 + rng.uniform(0, 1, 12))])
    if shape == "grid":
        points = np.array([(x, y, 0.0) for x in (0, 2, 4, 6) for y in (0, 3, 6)])
    rows = [(a, a + 3, a + 1, a + 2) for a in range(1, 10)]
    rows += [(a, 0, a + 1, a + 2) for a in range(1, 8, 3)]
    count = len(rows := rng.permutation(rows))
    resistances = rng.lognormal(0, 2, count) * rng.choice([-1, 1], count)
    errors = rng.integers(10, 90, count) / 1000
    return Truth(points, rows, resistances, errors, rng.uniform(1, 40, count))


def pick(rng, units):
    name = list(units)[rng.integers(len(units))]
    return name, units[name]


def saved(lines, separator, mark):
    """Text lines stay as they are, and lists become cells."""

    def cell(value):
        return f"{value:.10g}".replace(".", mark) if isinstance(value, float) else str(value)

    texts = (x if isinstance(x, str) else separator.join(map(cell, x)) for x in lines)
    return "\n".join(texts) + "\n"


def table(truth, rng):
    unit, length = pick(rng, LENGTHS)
    rows = [[k + 1, *truth.at(k + 1, 0, length)] for k in rng.permutation(len(truth.points))]
    return [["electrode", f"x[{unit}]", f"y[{unit}]", f"elevation[{unit}]"], *rows]


def unified(truth, rng):
    (unit, length), (ohm, size) = pick(rng, LENGTHS), pick(rng, OHMS)
    return [
        [len(truth.points)],
        ["#x/" + unit, "y/" + unit, "z/" + unit],
        *(truth.points / length).tolist(),
        [len(truth.quadrupoles)],
        ["#a", "b", "m", "n", f"R/{ohm}", "err/%", "ip/mV/V"],
        *([*row, r / size, 100 * error, ip] for row, r, error, ip in truth.rows()),
    ]


def res2dinv(truth, rng):
    def cells(row):
        return [np.count_nonzero(row), *(x for k in row if k for x in truth.at(k, 0)[::2])]

    return [
        *("Line 7", [2.5], [11], [0], "Type of measurement (0=app. resistivity,1=resistance)", [1]),
        *([len(truth.quadrupoles)], [1], [1], "Chargeability", "msec", [0.1, 0.5]),
        *("Error estimate for data present", "Type of error estimate (0=same unit as data)", [0]),
        *([*cells(row), r, abs(r) * error, ip / 2, 0.1] for row, r, error, ip in truth.rows()),
        *[[0]] * 4,
    ]


def syscal(truth, rng):
    (unit, length), (volt, size), (ampere, flow) = (pick(rng, x) for x in (LENGTHS, VOLTS, AMPERES))
    places = [f"{axis}{role} ({unit})" for role in "ABMN" for axis in "xyz"]
    return [
        ["El-array", *places, "Dev.", "M (mV/V)", f"VMN ({volt})", f"IAB ({ampere})"],
        *(
            [
                "Mixed / non conventional",
                *(x for k in row for x in truth.at(k, 9999999.0, length)),
                *(100 * error, ip, r * 0.05 / size, 0.05 / flow),
            ]
            for row, r, error, ip in truth.rows()
        ),
    ]


def sting(truth, rng):
    unit, length = pick(rng, {"meter": 1.0, "feet": 0.3048})
    return [
        "Advanced Geosciences, Inc. SuperSting R8-IP Resistivity meter. S/N: SS1 Type: 3D",
        f"Firmware version: 01.03.41E Survey period: 20240301 Records: {len(truth.errors)}",
        f"Unit: {unit}",
        *(
            [
                *(number, "USER", 20240301, "09:08:26", r, round(1000 * error), 300, 1.0, "X0"),
                *(x for k in row for x in truth.at(k, 1e10, length)),
                *("IP:", 260, 2000, *[ip * 0.26e-3] * 6, ip * 1.56e-3, "Cmd=1", "Gain=10"),
            ]
            for number, (row, r, error, ip) in enumerate(truth.rows(), 1)
        ),
    ]


def lund(truth, rng):
    rows = [
        [*(truth.at(k, 1e38)[0] for k in row), r, 100 * error, 2, 2]
        for row, r, error, _ in truth.rows()
    ]
    stamp = "2024-03-01 13:06:38   ver. 2.12"
    return [
        *("", "0 { first station coordinate }", stamp, [2.5], [2], "GRAD1 5", "GRAD2 5"),
        *("GRAD1.ORG", [5, 1], [0], stamp, *rows[:5]),
        *("GRAD2.ORG", [len(rows) - 5, 1], [0], stamp, *rows[5:]),
    ]


def lippmann(truth, rng):
    volt, size = pick(rng, VOLTS)
    return [
        "* Data file >C:\\data\\line.tx0<",
        "* Electrode positions *********",
        *([f"* Electrode [{k:3}] x y z (m) =", *x] for k, x in enumerate(truth.points.tolist(), 1)),
        "* Data *********",
        ["* num", "A", "B", "M", "N", "I", "U", "dU", "phi", "n"],
        ["*", "mA", volt, "%", "mrad", "-"],
        *(
            [number, *row, 5.0, r * 5e-3 / size, 100 * error, ip, 3]
            for number, (row, r, error, ip) in enumerate(truth.rows(), 1)
        ),
    ]


def ohmpi(truth, rng):
    ohm, size = pick(rng, OHMS)
    return [
        ["time", "a", "b", "m", "n", f"r_[{ohm}]", "r_std_[%]", "rab_[kOhm]", "cmd_id"],
        *(
            ["2024-03-01T23:15:16.25", *row, r / size, 100 * error * np.sign(r), 2.5, ""]
            for row, r, error, _ in truth.rows()
        ),
    ]


def protocol(truth, rng):
    strings = rng.integers(2)
    return [
        [len(truth.errors)],
        *(
            [number, *(x for k in row for x in [1] * strings + [k]), r, -ip, abs(r) * error, 0.5]
            for number, (row, r, error, ip) in enumerate(truth.rows(), 1)
        ),
    ]
