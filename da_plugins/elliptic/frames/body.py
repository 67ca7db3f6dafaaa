"""The section of a body: its outline and its electrodes, as given or as its readings show them."""

from pathlib import Path

import attrs
import numpy as np
import skfem

from da_core import (
    Array,
    Ensemble,
    FilterError,
    InputError,
    ObservationOperator,
    fields,
    read_table,
)
from da_core.algebra import DiagonalFactor, Factor
from da_core.derivatives import forward_differences
from da_plugins.elliptic.frames.channels import MOST_ELECTRODES, Channels
from da_plugins.elliptic.frames.tomograph import Tomograph
from da_plugins.elliptic.meshes.outline import Points, StretchedDisc, arclengths, nearest_places
from da_plugins.inverse import Errors, Field, FieldPrior, Forward, Term, fit

_CIRCLE = 1j * np.exp(2j * np.pi * np.arange(720) / 720)
# What is expected before the fit, as standard deviations.
_OVAL, _BULGES = 0.15, {3: 0.01, 4: 0.005}  # of the outline's waves, in radii
_SLIDE = 0.1  # of an electrode along the outline, in spacings
_LEVELLED = 0.5  # Channels that vary by less than this share of a uniform body's were levelled.


def body(
    channels: Channels,
    outline: Path | Array | None = None,
    electrodes: int | Path | Array | None = None,
    spacing: float = 0.09,
    fitted: bool = True,
) -> skfem.Mesh:
    """A mesh of a body's section, with a ring of electrodes.

    Args:
        channels: They give the number of electrodes, and perhaps a reference frame.
        outline: Points x, y round the body, or a table of them. By default it is the curve through
            the electrodes, or else a disc of radius 1, counted anticlockwise from the top.
        electrodes: Their number, if they are evenly spaced along the outline from its first point
            on. Or their x and y, or a table of those.
        spacing: The distance between inner nodes, as a share of the body's radius.
        fitted: Fit what was not given, the outline or the electrodes' places, to the reference.
            Nothing is fitted if the instrument's gains have levelled its channels out.
    """
    if electrodes is None or isinstance(electrodes, int):
        count = channels.ring_size() if electrodes is None else electrodes
        points = None
    else:
        count = len(points := _points(electrodes, "electrodes"))
    if not 4 <= count <= MOST_ELECTRODES:
        raise InputError(f"a body takes from 4 to {MOST_ELECTRODES} electrodes, not {count}.")
    channels.check_within(count)
    if not 0.02 <= spacing <= 0.3:
        raise InputError(f"spacing is a share of the radius, from 0.02 to 0.3, not {spacing:g}.")
    if outline is not None:
        curve = _points(outline, "outline")
        curve = curve[curve != np.roll(curve, -1)]
    else:
        curve = _CIRCLE if points is None else _through(points)
    places = np.arange(count) / count
    if points is not None:
        curve, places = _placed(curve, points)
    shape = _Shape(StretchedDisc(count, spacing), curve, places, outline is None, channels)
    plain = shape.mesh(np.zeros(shape.state_size))
    if not fitted or points is not None or channels.reference is None:
        return plain
    found = _fitted(
        shape, Tomograph(plain, channels), np.log(channels.reference) + channels.offsets
    )
    return plain if found is None else shape.mesh(found)


def _points(value: object, name: str) -> Points:
    if isinstance(value, str | Path):
        value = read_table(value, ("x", "y")).values
    points = fields.array(value, name, "points", 2) @ np.array([1, 1j])
    if len(distinct := np.unique(points)) < 3 or (
        name == "electrodes" and len(distinct) < len(points)
    ):
        raise InputError(
            f"{name} has {len(points)} rows, but {len(distinct)} different points. Give the x and "
            "y of each once, in their order round the body."
        )
    return np.asarray(points)


def _through(points: Points) -> Points:
    """A smooth closed curve through the points."""
    from scipy.interpolate import CubicSpline

    along = arclengths(points)
    curve = CubicSpline(along, np.append(points, points[0]), bc_type="periodic")
    return np.asarray(curve(np.linspace(0, along[-1], len(_CIRCLE), endpoint=False)))


def _placed(outline: Points, points: Points) -> tuple[Points, Array]:
    """The outline in the direction in which the electrodes count, and their places on it."""
    for curve in (outline, outline[::-1]):
        places, gaps = nearest_places(curve, points)
        if gaps.max() > arclengths(curve)[-1] / 30:
            raise InputError(
                f"electrode {gaps.argmax() + 1} is {gaps.max():.3g} away from the outline. Give "
                "both in the same coordinates and the same unit."
            )
        places = places[0] + (places - places[0]) % 1
        if (np.diff(places) > 0).all():
            return curve, places - np.floor(places[0])
    raise InputError("the electrodes are not in their order round the body. Sort their rows.")


@attrs.frozen(eq=False)
class _Shape(ObservationOperator):
    """ln |reading| of a uniform body, for the electrodes' slides and then the outline's waves."""

    disc: StretchedDisc
    outline: Points
    places: Array
    is_free: bool
    channels: Channels

    @property
    def state_size(self) -> int:
        return len(self.places) + 2 * (1 + len(_BULGES)) * self.is_free

    def mesh(self, state: Array) -> skfem.Mesh:
        return self.disc.mesh(self._nodes(state[None]).reshape(-1, 2))

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        readings = np.full((len(ensemble), len(self.channels.names)), np.nan)
        for row, state in zip(readings, ensemble, strict=True):
            try:
                row[:] = np.log(np.abs(Tomograph(self.mesh(state), self.channels).uniform))
            except InputError:  # The mesh has folded over, so the step is shortened.
                continue
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        steps = 1e-5 * np.eye(self.state_size)
        moves = forward_differences(self._nodes, ensemble, steps)[1].swapaxes(0, 1) / 1e-5
        return np.array(
            [
                Tomograph(self.mesh(state), self.channels).movement(move.reshape(len(move), -1, 2))
                for state, move in zip(ensemble, moves, strict=True)
            ]
        )

    def _nodes(self, states: Ensemble) -> Array:
        count, nodes = len(self.places), []
        for state in states:
            outline, slides = self.outline, state[:count] - state[:count].mean()
            if self.is_free:
                # The first wave makes an ellipse. The length of the outline cannot be known.
                waves = state[count::2] + 1j * state[count + 1 :: 2]
                outline = outline + outline.conj()[:, None] ** np.arange(1, len(waves) + 1) @ waves
                outline = outline * arclengths(self.outline)[-1] / arclengths(outline)[-1]
            nodes.append(self.disc.nodes(outline, self.places + slides / count).ravel())
        return np.array(nodes)


def _fitted(shape: _Shape, plain: Tomograph, logs: Array) -> Array | None:
    """The shape that explains the reference, if it does. The body need not be uniform."""
    count, size = len(shape.places), shape.state_size
    rows = np.flatnonzero(np.isfinite(logs) & ~shape.channels.is_driven)
    if len(rows) < 2 * size:
        return None
    uniform = np.log(np.abs(plain.uniform))
    if np.polyfit(uniform[rows], logs[rows], 1)[0] < _LEVELLED:
        return None
    slides = np.where(np.arange(size) < count, _SLIDE, 0.0)
    terms = [Term(DiagonalFactor(slides), 1.0, 1.5)]
    if shape.is_free:
        waves = np.append(np.zeros(count), np.repeat([_OVAL, *_BULGES.values()], 2))
        terms.append(Term(DiagonalFactor(waves)))
    zero, one = np.zeros(plain.state_size), np.eye(count)[shape.channels.indices]
    inside = Factor.of(FieldPrior(plain.mesh.p.T, 0.0, 1.0, 0.4 * plain.radius))
    shared = [
        Term(np.ones((len(logs), 1))),
        Term(inside.reduce(plain.jacobian(zero[None], 0.0)[0]), 0.1**2, 3.0),
        Term(np.hstack([one[:, 0], one[:, 2]]), 0.01**2, 3.0),  # The gains of drives and of pairs.
        Term(plain.by_distance, 0.05**2, 3.0),
    ]
    errors = Errors(np.full(len(logs), 0.005**2), [Term(np.ones(len(logs)), 0.03**2, 3.0)], shared)
    logs = logs - np.median((logs - uniform)[rows])
    try:
        forward, rng = Forward(shape, rows=rows), np.random.default_rng(0)
        found = fit(forward, Field(np.zeros(size), terms), errors, logs, rng, iterations=12)
    except FilterError:
        return None
    return found.state
