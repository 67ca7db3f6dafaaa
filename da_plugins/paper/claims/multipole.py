"""The claims that need no run: the first example's, and the Davis-Kahan bound."""

from collections.abc import Iterator

import numpy as np

from da_plugins.lowrank import cumulative_energy, davis_kahan
from da_plugins.paper.claims.rules import Claim, judged, resting_on
from da_plugins.paper.multipole import Multipole


def theorem() -> Iterator[Claim]:
    reference, estimate = np.diag([1.0, 0.0]), np.diag([0.499, 0.501])
    error = davis_kahan(reference, estimate)[0][0]
    share = float(error / np.linalg.norm(reference - estimate))  # The gap is 1.
    claim = judged("subspace error ÷ its bound", "at most 1", share, share <= 1, "as stated")
    return resting_on("diag(1, 0) against diag(0.499, 0.501)", True, [claim])


def claims(example: Multipole) -> Iterator[Claim]:
    return resting_on("exact", True, _claims(example))


def _claims(example: Multipole) -> Iterator[Claim]:
    percent = 100 * cumulative_energy(example.energies)[2]
    yield Claim(
        "energy in three modes",
        "above 99.999999%",
        f"{percent:.7f}%",
        bool(percent > 99.999999),
        "as stated",
    )
    moduli = abs(example.state_modes[:, 0]) * np.sqrt(len(example.sources))
    yield judged(
        "smallest and largest modulus of the first state mode, times √N",
        "1",
        [moduli.min(), moduli.max()],
        abs(moduli - 1).max() <= 0.05,
        "within 5%",
    )
    yield judged(
        "relative error of the expansion of order 30",
        "machine precision",
        example.truncation,
        example.truncation < 1e-14,
        "below 1e-14",
    )
    for space, modes, basis in (
        ("state", example.state_modes, example.source_basis),
        ("observation", example.sensor_modes, example.target_basis),
    ):
        cosines = abs(np.sum(modes[:, :3].conj() * basis[:, :3], axis=0))
        text = f"cosines between the first three {space} modes and the multipole modes"
        yield judged(text, "strongly similar", cosines.tolist(), cosines.min() > 0.95, "above 0.95")
