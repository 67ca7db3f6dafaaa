"""Which sensors cause a misfit, and what kind of fault they have.

A filter takes part of a sensor's error into its estimate, so healthy sensors miss too, some by more
than the culprit. If the estimate can follow the readings along the range of a projector P, an error
of sensor k leaves innovations along (I − P) eₖ. The culprit is the sensor whose pattern explains
most of the misfit, as in Baarda's test of a survey's residuals. A result does not hold the
operator, so P is taken from the directions in which the predicted readings moved most.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.pieces import row_ranges
from da_core.verdict.evidence import Evidence, add_by_period, read

_CANDIDATES = 64
_BLOCKS = 32
_MOST_CULPRITS = 3
_CLEARLY_MORE = 0.1
_AS_STEADY, _NARROW, _BEYOND_CHANCE = 0.8, 0.5, 16
_MOST_IN_PARITY = 500
_UNFOLLOWED = 1e-4  # Of the predictions' largest squared motion.
_IN_PARITY, _AS_WELL = 0.1, 0.02


class Blame(NamedTuple):
    """Sensors that explain `share` of a misfit, and `rivals` that do as well as the first."""

    culprits: list[int]
    share: float
    rivals: list[int]


def blame(evidence: Evidence, settled: int, failing: NDArray[np.bool_]) -> Blame:
    """The few assimilated sensors that explain most of the misfit after the period `settled`."""
    sensors = np.flatnonzero(~evidence.withheld & evidence.count[settled:].any(axis=0))
    if evidence.is_of_residuals:
        return _snoop(evidence, settled, sensors)
    size = evidence.sizes(settled)
    sensors = sensors[np.lexsort((-size[sensors], ~failing[sensors]))][:_CANDIDATES]
    misfit = _misfit_matrix(evidence, settled, sensors)
    directions = _directions_followed(evidence, settled, sensors)[1]
    most = int(np.clip(len(sensors) // 4, 1, _MOST_CULPRITS))
    options = [
        _explain(misfit, np.eye(len(sensors)) - followed @ followed.T, most)
        for followed in (directions[:, :rank] for rank in range(len(sensors)))
    ]
    # The plainest account stands, unless another is clearly better.
    merits = [found.share - _CLEARLY_MORE * len(found.culprits) for found in options]
    best = options[next(i for i, merit in enumerate(merits) if merit >= max(merits) - 0.03)]
    if merits[0] > max(merits) - _CLEARLY_MORE:
        best = options[0]
    culprits, rivals = sensors[best.culprits].tolist(), sensors[best.rivals].tolist()
    for first in culprits[:1]:
        rivals += [k for k in _masked(evidence, settled, first) if k not in culprits + rivals]
    return Blame(culprits, best.share, rivals)


def by_parity(residuals: Evidence, settled: int) -> Blame | None:
    """The sensor whose lasting error no state could explain, if there is one.

    Where sensors outnumber the directions that the predicted readings take, the rest is beyond
    any filter's reach. In that parity space a sensor's error shows as it is, however much the
    estimate has followed it, and a real change of the state does not show at all.
    """
    sensors = np.flatnonzero(~residuals.withheld & residuals.count[settled:].any(axis=0))
    cycles = residuals.edges[-1] - residuals.edges[settled]
    if not 1 < len(sensors) <= min(_MOST_IN_PARITY, cycles / 2):
        return None
    motions, directions = _directions_followed(residuals, settled, sensors)
    parity = directions[:, motions <= _UNFOLLOWED * motions[0]]
    count, total, squares = _in_blocks(residuals, settled, sensors)
    means = total / np.sqrt(count.clip(1))
    misses, white = means @ parity, max(1.0, ((squares - means**2) / (count - 1).clip(1)).mean())
    # Residuals lie in that space already, so all of their noise does.
    chance = white * len(sensors) * len(means)
    signal, lengths = float(np.vdot(misses, misses)) - chance, (parity**2).sum(axis=1)
    if signal < max(chance, _IN_PARITY * np.vdot(means, means)):
        return None
    explained = ((misses @ parity.T) ** 2).sum(axis=0) / np.where(lengths > 1e-4, lengths, np.inf)
    if explained.max() < _AS_STEADY * signal:
        return None
    doubt, worse = _BEYOND_CHANCE * chance / misses.size, explained.max() - explained
    (close,) = np.nonzero(worse < max(doubt, _AS_WELL * signal))
    # Of those that chance cannot tell apart, the one that needs the smallest fault comes first.
    first, *rivals = sensors[
        close[np.lexsort((-lengths[close], worse[close] > doubt / 4))]
    ].tolist()
    return Blame([first], min(1.0, float(explained.max() / signal)), rivals)


def _snoop(evidence: Evidence, settled: int, sensors: NDArray[np.intp]) -> Blame:
    """Baarda's test itself: a reading's standardized residual, squared, is its share of dᵀS⁻¹d."""
    excess = (evidence.squares - evidence.count)[settled:, sensors]
    clear = (excess > _BEYOND_CHANCE**0.5 * np.sqrt(2 * evidence.count[settled:, sensors])).any(1)
    clear |= not clear.any()
    sums, own = evidence.joint.since(settled), excess[clear].sum(axis=0)
    order, whole = np.argsort(-own), (sums.residual - sums.redundancy)[clear].sum()
    close = sensors[order[1:][own[order[1:]] > _AS_STEADY * own[order[0]]]].tolist()
    return Blame([int(sensors[order[0]])], min(1.0, own[order[0]] / max(whole, 1.0)), close)


def _masked(evidence: Evidence, settled: int, culprit: int) -> list[int]:
    """Sensors that miss more steadily than the culprit, but under a forecast that is far too wide.

    A filter that adds process noise where its updates keep pushing does that to a faulty sensor.
    It then follows that sensor, and misses the healthy neighbours.
    """
    count = evidence.count[settled:].sum(axis=0).clip(1)
    bias = (evidence.total[settled:].sum(axis=0) / count) ** 2
    scatter = evidence.squares[settled:].sum(axis=0) / count - bias
    is_steadier = bias * scatter[culprit] > _AS_STEADY * bias[culprit] * scatter
    is_masked = is_steadier & (scatter < _NARROW * min(scatter[culprit], 1)) & ~evidence.withheld
    return np.flatnonzero(is_masked & (bias * count > _BEYOND_CHANCE)).tolist()


def _explain(misfit: Array, patterns: Array, most: int) -> Blame:
    """Pick columns of `patterns` one by one, while each explains a good part of `misfit`."""
    culprits: list[int] = []
    rivals: list[int] = []
    share = 0.0
    while len(culprits) < most:
        lengths = (patterns**2).sum(axis=0)
        shares = (patterns * (misfit @ patterns)).sum(axis=0) / lengths.clip(0.03)
        best = int(shares.argmax())
        if shares[best] < max(0.15, (1 - share) / 2 * bool(culprits)):
            break
        overlaps = patterns[:, best] @ patterns
        if not culprits:
            alike = overlaps**2 > 0.9 * lengths * lengths[best]
            rivals = [int(k) for k in np.flatnonzero(alike & (lengths > 0.03)) if k != best]
        culprits.append(best)
        share += float(shares[best])
        patterns = patterns - np.outer(patterns[:, best], overlaps / lengths[best])
    return Blame(culprits, share, rivals)


def _misfit_matrix(evidence: Evidence, settled: int, sensors: NDArray[np.intp]) -> Array:
    """The innovations' second moments beyond chance, with a trace of 1.

    Every block of time with a clear misfit counts alike. So a sensor that is wrong throughout
    outweighs the larger misses of the time in which it has led the filter astray.
    """
    count, total, squares = _in_blocks(evidence, settled, sensors)
    count = count.clip(1)
    mean = total / count
    variance = squares / count - mean**2
    excess = np.maximum(0, variance - 1 - 2.5 * np.sqrt(2 / count))
    diagonal = excess - variance.clip(max=1) / count
    floor = 0.02 + 4 * np.sqrt(2 * (count**-2).sum(axis=1, where=count > 1))
    weights = 1 / (np.maximum(0, (mean**2 + diagonal).sum(axis=1)) + floor)
    matrix = (mean.T * weights) @ mean + np.diag(weights @ diagonal)
    return np.asarray(matrix / max(1e-12, np.trace(matrix)))


def _in_blocks(evidence: Evidence, settled: int, sensors: NDArray[np.intp]) -> list[Array]:
    """The count, the total and the squares, over blocks of ten cycles or more."""
    periods = len(evidence.count) - settled
    blocks = int(np.clip((evidence.edges[-1] - evidence.edges[settled]) // 10, 1, _BLOCKS))
    starts = np.unique(settled + np.arange(blocks) * periods // blocks)
    each = evidence.count, evidence.total, evidence.squares
    return [np.add.reduceat(sums[:, sensors], starts) for sums in each]


def _directions_followed(
    evidence: Evidence, settled: int, sensors: NDArray[np.intp]
) -> tuple[Array, Array]:
    """How the predicted readings changed, most first: squared sizes, and orthonormal columns."""
    result, gram = evidence.result, np.zeros((len(sensors), len(sensors)))
    cycles = slice(evidence.edges[settled], evidence.edges[-1])
    for rows in row_ranges(cycles, result.sizes["sensor"], least=2):
        changes = np.nan_to_num(np.diff(read(result, "predicted", rows)[:, sensors], axis=0))
        gram += changes.T @ changes
    scales = noise_scales(evidence, settled, sensors)
    sizes, directions = np.linalg.eigh(gram * np.outer(scales, scales))
    return sizes[::-1], directions[:, ::-1]


def noise_scales(evidence: Evidence, settled: int, sensors: NDArray[np.intp]) -> Array:
    """About what turns each sensor's misses into the standardized ones of the evidence."""
    result, (residuals, innovations) = evidence.result, np.zeros((2, len(sensors)))
    cycles = slice(evidence.edges[settled], evidence.edges[-1])
    for rows in row_ranges(cycles, result.sizes["sensor"]):
        observed, predicted, innovation = (
            read(result, name, rows)[:, sensors]
            for name in ("observed", "predicted", evidence.variable)
        )
        residuals += np.nansum((observed - predicted) ** 2, axis=0)
        innovations += np.nansum(innovation**2, axis=0)
    return np.asarray(np.sqrt(innovations / np.where(residuals > 0, residuals, np.inf)))


class Fault(NamedTuple):
    """A law for a sensor's error from the period `onset` on, and the `size` that fits best."""

    kind: str
    onset: int
    size: float
    explained: float


def diagnose(evidence: Evidence, sensor: int, settled: int) -> list[Fault]:
    """The laws that fit a sensor's residuals about equally well, the best first.

    An offset is a constant, a drift grows with time, and a gain goes with the reading. None fits a
    sensor that is only noisy.
    """
    result, edges = evidence.result, evidence.edges
    sums = np.zeros((len(edges) - 1, 8))
    times = result["time"].values
    for rows in row_ranges(slice(0, edges[-1]), result.sizes["sensor"]):
        observed, predicted = (read(result, k, rows)[:, sensor] for k in ("observed", "predicted"))
        error, time = observed - predicted, times[rows] - times[0]
        terms = [error * 0 + 1, error, error**2, time, time**2, time * error]
        terms += [predicted**2, predicted * error]
        present = ~np.isnan(error)[:, None]
        add_by_period(sums, np.where(present, np.column_stack(terms), 0.0), rows, edges)

    # Each row sums from its period to the end. The transient is left out.
    sums[:settled] = 0
    count, error, squares, time, time2, time_error, reading2, reading_error = np.cumsum(
        sums[::-1], axis=0
    )[::-1].T
    start = times[edges[:-1]] - times[0]
    laws = {
        "offset": (error, count),
        "gain": (reading_error, reading2),
        "drift": (time_error - start * error, time2 - 2 * start * time + start**2 * count),
    }
    faults = []
    for kind, (product, norm) in laws.items():
        size = product / np.where(norm > 0, norm, np.inf)
        explained = size * product / max(squares[0], 1e-300)
        onset = int(np.argmax(explained >= explained.max() * (1 - 1e-9)))
        faults.append(Fault(kind, onset, float(size[onset]), float(explained[onset])))
    faults.sort(key=lambda fault: -fault.explained)
    best = faults[0].explained
    enough = max(0.9 * best, best - 0.25 * (1 - best) - 0.02, 0.05, 12 / max(24, count[0]))
    return [fault for fault in faults if fault.explained >= enough]
