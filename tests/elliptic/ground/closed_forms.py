"""Surveys, and their resistances over ground for which there is a formula."""

import numpy as np

from da_plugins.elliptic import FieldSurvey

SHAPES = {
    "wenner": [(1, 3 * n + 1, n + 1, 2 * n + 1) for n in range(1, 7)],
    "dipole-dipole": [(2, 1, n + 2, n + 3) for n in range(1, 9)],
    "pole-dipole": [(1, 0, n + 1, n + 2) for n in range(1, 9)],
    "pole-pole": [(1, 0, n + 1, 0) for n in range(1, 9)],
}


def rolled(shapes, count):
    """Each of these quadrupoles, at every place along a line of electrodes."""
    return [[e and e + step for e in row] for row in shapes for step in range(count + 1 - max(row))]


def line(array, count=20, x=None):
    x = 2.0 * np.arange(count) if x is None else x
    return FieldSurvey(np.column_stack([x, 0 * x]), rolled(SHAPES[array], len(x)))


def uneven():
    return line("dipole-dipole", x=np.cumsum(np.random.default_rng(0).uniform(0.7, 4, 16)))


def sounding():
    half = np.array([0.5, 1.5, 3, 6, 12, 25, 50, 100])
    x = np.append(-half[::-1], half)
    return FieldSurvey(np.column_stack([x, 0 * x]), [(7 - i, 10 + i, 8, 9) for i in range(7)])


def grid(across=6, along=5):
    """Dipole-dipole readings along both axes of a grid, with electrodes 2 m apart."""
    numbers = 1 + np.arange(across * along).reshape(across, along)
    rows = [
        run[np.array(row) - 1]
        for run in (*numbers, *numbers.T)
        for row in rolled(SHAPES["dipole-dipole"], len(run))
    ]
    return FieldSurvey([(2.0 * i, 2.0 * j, 0.0) for i, j in np.ndindex(across, along)], rows)


def resistances(survey, potential):
    """From `potential(sources, probes)`, which takes arrays of positions."""
    a, b, m, n = survey.quadrupoles.astype(int).T
    total = np.zeros(len(a))
    for source, probe, sign in ((a, m, 1), (a, n, -1), (b, m, -1), (b, n, 1)):
        near = (source > 0) & (probe > 0)
        points = survey.electrodes[source[near] - 1], survey.electrodes[probe[near] - 1]
        total[near] += sign * potential(*points)
    return total


def two_layers(survey, upper, lower, depth):
    """Electrodes on a plane, over a layer of this thickness: the series of images."""
    order = np.arange(1, 1500)[:, None]
    reflections = ((lower - upper) / (lower + upper)) ** order

    def potential(sources, probes):
        apart = np.linalg.norm(sources - probes, axis=1)
        images = (reflections / np.hypot(apart, 2 * order * depth)).sum(axis=0)
        return upper * (1 / apart + 2 * images) / (2 * np.pi)

    return resistances(survey, potential)


def under_water(survey, water, bed):
    """Electrodes on a level bed at z = 0, under the survey's water: the series of images."""
    order, reflection = np.arange(1, 2000)[:, None], (bed - water) / (bed + water)

    def potential(sources, probes):
        apart = np.linalg.norm(sources - probes, axis=1)
        images = reflection ** (order - 1) / np.hypot(apart, 2 * order * survey.water.level)
        whole = 1 / apart + (1 + reflection) * images.sum(axis=0)
        return water * (1 + reflection) * whole / (4 * np.pi)

    return resistances(survey, potential)


def write(path, electrodes, quadrupoles, values, axes=None, column="r"):
    """A file in the unified data format."""
    axes = axes or ("x z" if len(electrodes[0]) == 2 else "x y z")
    lines = [len(electrodes), f"# {axes}", *(" ".join(map(str, e)) for e in electrodes)]
    lines += [len(values), f"# a b m n {column}"]
    for row, value in zip(np.asarray(quadrupoles, int), values, strict=True):
        lines.append(f"{' '.join(map(str, row))} {value:.9g}")
    path.write_text("\n".join(map(str, lines)) + "\n")
    return path
