"""A review: the branches are fitted to the whole window again, beside new starts from its prior."""

import itertools
import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array, Ensemble, Observation, StateSpaceModel
from da_core.algebra import squares, upper
from da_plugins.lowrank.branches.bank import Branch, distances, equivalent, relabelled
from da_plugins.lowrank.branches.fitting import Fitter, Paths
from da_plugins.lowrank.branches.window import Window

_KNOTS, _LONG_KNOTS = 4, 12  # The times at which the search looks at a window, or a condensed one.
_SEARCH_STEPS, _POLISH_STEPS = 48, 3
_ROUGH_SAMPLES = 6  # Of a model's noise, while the search only has to find the modes.
_SAME = 4.0  # The squared distance, in standard deviations, within which two fits found one mode.
_BEHIND = 14.0  # The log weight below the best at which a mode is left for a later search to find.
_FORMS = 200  # Draws from the prior that look for the equivalent forms of a state.
_FORGOTTEN = 0.01  # The share of the last state's variance that the first state then explains.


class Review(NamedTuple):
    """What a review found.

    `bank` has the log evidence of each mode as its weight, and is empty if no fit was finite.
    `found` says whether a new start led to a better mode, `fits` whether the best one explains the
    readings, and `remembered` whether the present state still depends on the window's first.
    """

    bank: list[Branch]
    found: bool
    fits: bool
    remembered: bool
    runs: int


def review(
    bank: list[Branch],
    window: Window,
    model: StateSpaceModel | None,
    starts: Ensemble,
    most: int,
    rng: Generator,
) -> Review:
    """Fit the branches' tracks and the new first states in `starts`, and keep the `most` best."""
    prior, leader = window.prior, bank[0]
    fitter = _fitter(leader, window, model, rng)
    tracks = np.array([branch.track for branch in bank])
    assert window.observations is not None
    few, places = window, list(range(len(window.times)))
    if sum(x is not None for x in window.observations) > _KNOTS:
        best = fitter.fit(window, tracks[:1], _POLISH_STEPS, False, True)
        tracks[0] = best.states[0] if np.isfinite(best.cost[0]) else tracks[0]
        knots = _LONG_KNOTS if window.condensed else _KNOTS
        few, places = window.thinned(knots, tracks[0], _composes(fitter, window, tracks[0]))

    guesses = np.full((len(starts), len(places), starts.shape[1]), np.nan)
    guesses[:, 0] = starts
    rough = attrs.evolve(fitter, samples=_ROUGH_SAMPLES, runs=0)
    old = rough.fit(few, tracks[:, places], _SEARCH_STEPS, False, True)
    new = rough.fit(few, guesses, _SEARCH_STEPS, True, True)
    known = _modes(old, few, model)
    modes = _distinct(known + _modes(new, few, model), model)[:most]
    found = bool(modes) and (
        not known or modes[0].branch.log_weight > max(x.branch.log_weight for x in known) + 1
    )
    if few is not window:
        fitted = _modes(old.take([0]), few, model) if best.gain[0] < 1 else []
        modes = [mode for mode in modes if not _agree(mode, fitted, model)]
        tracks = np.full((len(modes), *tracks.shape[1:]), np.nan)
        for track, mode in zip(tracks, modes, strict=True):
            track[places] = mode.branch.track
        modes = _modes(best, window, model)
        if len(tracks):
            modes += _modes(fitter.fit(window, tracks, _POLISH_STEPS, False, True), window, model)
        modes = _distinct(modes, model)[:most]
    elif modes and "noise" in leader.memory:
        tracks = np.array([mode.branch.track for mode in modes])
        polished = fitter.fit(window, tracks, _POLISH_STEPS, False, True)
        modes = _distinct(_modes(polished, window, model), model)

    references, constant = prior.draws(_FORMS, rng), sum(map(_constant, window.observations))
    renewed = []
    for mode in modes:
        log_weight = (
            mode.branch.log_weight + constant + _correction(mode, window, model, references)
        )
        branch = mode.branch._replace(log_weight=log_weight, memory=leader.memory)
        renewed.append(relabelled(branch, model, leader.mean))
    count = sum(len(x.values) for x in window.observations if x is not None)
    fits = bool(modes) and modes[0].cost < 1.2 * count + 6 * math.sqrt(2 * count) + 100
    remembered = any(mode.remembered for mode in modes)
    return Review(renewed, found, fits, remembered, fitter.runs + rough.runs)


def shortened(
    bank: list[Branch], window: Window, model: StateSpaceModel | None, length: int, rng: Generator
) -> tuple[list[Branch], Window | None, int]:
    """The bank and the window with blocks of `length` cycles condensed, and the model runs spent.

    The window is `None` if they cannot be condensed.
    """
    fitter, track, times = _fitter(bank[0], window, model, rng), bank[0].track, window.times

    def follow(block: NDArray[np.intp]) -> Ensemble:
        path = track[block]
        for row, k in enumerate(block[1:], 1):
            fitter.move(path[row - 1], times[k - 1], times[k], move := np.zeros(shape))
            path[row] = move[-1]
        return path

    shape = 2 * track.shape[1] + 1, track.shape[1]
    with np.errstate(all="ignore"):
        short = window.shortened(length, follow) if _composes(fitter, window, track) else None
    if short is None:
        return bank, None, fitter.runs
    return [x._replace(track=x.track[short[1]]) for x in bank], short[0], fitter.runs


def starts(leader: Branch, window: Window, count: int, rng: Generator) -> Ensemble:
    """First states to try: draws from the prior, of which every second keeps most of the leader's.

    That mends a solution in which only one part, such as one vortex, is in the wrong place.
    """
    states = window.prior.draws(count, rng)
    size = states.shape[1]
    for state in states[1::2]:
        length = rng.integers(1, max(2 * size // 3, 1) + 1)
        kept = (np.arange(size) - rng.integers(size)) % size >= length
        state[kept] = leader.track[0, kept]
    prior = window.prior
    return np.asarray(prior.origin + prior.coordinates(states) @ prior.basis)


class _Mode(NamedTuple):
    branch: Branch
    first_rows: Array  # Of the first state's covariance.
    remembered: bool
    cost: float


def _fitter(
    leader: Branch, window: Window, model: StateSpaceModel | None, rng: Generator
) -> Fitter:
    scale = np.sqrt(squares(window.prior.basis))
    return Fitter(model, int(rng.integers(2**62)), leader.memory, scale)


def _modes(paths: Paths, window: Window, model: StateSpaceModel | None) -> list[_Mode]:
    """The Gaussian and the Laplace evidence of each path that is not hopeless."""
    modes, size = [], paths.states.shape[2]
    logs = -paths.cost / 2 - np.nan_to_num(paths.volume)
    for row in np.flatnonzero(logs > logs.max() - 2 * _BEHIND):
        system, last, track = paths.system[row], paths.last[row], paths.states[row]
        first = np.linalg.solve(system[:-1, :-1].T, window.prior.basis)
        inherited, mean, log_weight = first @ last[size:-1], track[-1], logs[row]
        if paths.gain[row] < 1:  # The step that is left is safe, and exact on a linear problem.
            mean = mean + system[:-1, -1] @ inherited + last[-1]
            mean = mean if model is None else model.constrain(mean[None])[0]
            log_weight += paths.gain[row] / 2
        rows = upper(np.concatenate([inherited, last[:size]]))
        remembered = bool((squares(inherited) > _FORGOTTEN * squares(rows)).any())
        if np.isfinite(rows).all():
            branch = Branch(float(log_weight), mean, rows, track, {})
            modes.append(_Mode(branch, first, remembered, float(paths.cost[row])))
    return modes


def _distinct(modes: list[_Mode], model: StateSpaceModel | None) -> list[_Mode]:
    """The best fit of each mode, likeliest first."""
    kept: list[_Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.branch.log_weight):
        if kept and mode.branch.log_weight < kept[0].branch.log_weight - _BEHIND:
            break
        if not _agree(mode, kept, model):
            kept.append(mode)
    return kept


def _agree(mode: _Mode, others: list[_Mode], model: StateSpaceModel | None) -> bool:
    """Whether a fit starts and ends where one of the others does."""

    def near(state: Array, other: Array, rows: Array) -> bool:
        return bool(distances(equivalent(model, state[None], other) - other, rows)[0] < _SAME)

    return any(
        near(mode.branch.track[0], other.branch.track[0], other.first_rows)
        and near(mode.branch.mean, other.branch.mean, other.branch.rows)
        for other in others
    )


def _correction(
    mode: _Mode, window: Window, model: StateSpaceModel | None, references: Ensemble
) -> float:
    """ln (the prior's mass at all forms of a mode / the Gaussian's at the one that was fitted)."""
    prior, first = window.prior, mode.branch.track[0]
    forms = np.unique(equivalent(model, np.tile(first, (len(references), 1)), references), axis=0)
    forms = np.concatenate([first[None], forms[distances(forms - first, mode.first_rows) > _SAME]])
    std = np.sqrt(squares(mode.first_rows))
    logs = prior.log(u := prior.coordinates(forms))
    # A prior of low rank gives no mass to a form that is outside its span.
    close = np.isclose(prior.origin + u @ prior.basis, forms, atol=1e-6 * std.max())
    outside = ~np.asarray(close.all(axis=1))
    outside[0] = False
    stds = np.abs(equivalent(model, np.tile(first + 1e-4 * std, (len(forms), 1)), forms) - forms)
    masses = (logs + prior.log_correction(forms, 1e4 * stds))[~outside]
    return float(np.logaddexp.reduce(masses) - logs[0])


def _constant(observation: Observation | None) -> float:
    """The log density of the noise at zero."""
    if observation is None:
        return 0.0
    noise, count = observation.noise, len(observation.values)
    if noise.cov is None:
        volume = np.log(np.full(count, noise.std)).sum()
    else:
        volume = np.linalg.slogdet(noise.cov)[1] / 2
    return -float(volume) - count * math.log(2 * math.pi) / 2


def _composes(fitter: Fitter, window: Window, path: Ensemble) -> bool:
    """Whether one long forecast does what several short ones do, as in continuous time."""
    size, times = path.shape[1], window.times[-5:].tolist()
    whole, state = np.zeros((2 * size + 1, size)), path[-5]
    with np.errstate(all="ignore"):
        fitter.move(state, times[0], times[-1], whole)
        for start, stop in itertools.pairwise(times):
            fitter.move(state, start, stop, part := np.zeros(whole.shape))
            state = part[-1]
    allowed = 0.02 * np.abs(state - path[-5]) + np.sqrt(squares(whole[:size])) + 1e-6 * fitter.scale
    return bool((np.abs(whole[-1] - state) <= allowed).all())
