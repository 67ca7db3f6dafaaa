"""The first example: a Jacobian's singular vectors beside the modes of a multipole expansion."""

from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_plugins.vortex import Flow, Potential

Complex: TypeAlias = NDArray[np.complex128]

SOURCES, RADIUS, FLUX, TARGETS, ORDER = 16, 0.3, 4 * np.pi, 50, 30


@attrs.frozen(eq=False)
class Multipole:
    """The example's arrays. Modes are in columns, each of unit norm.

    Args:
        sources: Their complex positions.
        targets: Those of the points at which the potential is read.
        jacobian: The potential's derivatives by the sources' complex positions.
        energies: Its squared singular values.
        state_modes: Its right singular vectors, conjugated as the factorization has them.
        sensor_modes: Its left singular vectors.
        source_basis: The orthonormalized powers of `sources`.
        target_basis: The orthonormalized inverse powers of `targets`.
        truncation: The largest relative error of the truncated expansion.
    """

    sources: Complex
    targets: Complex
    jacobian: Complex
    energies: Array
    state_modes: Complex
    sensor_modes: Complex
    source_basis: Complex
    target_basis: Complex
    truncation: float


def multipole_example() -> Multipole:
    """Sixteen sources on a small circle, read along a distant line."""
    turns = np.arange(1, SOURCES + 1, dtype=np.complex128) / SOURCES
    sources: Complex = RADIUS * np.exp(2j * np.pi * turns)
    targets = np.linspace(-10 + 4j, 10 + 4j, TARGETS, dtype=np.complex128)
    jacobian = _complex_jacobian(sources, targets)
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    source_terms = sources[:, None] ** np.arange(ORDER)
    target_terms = targets[:, None] ** -np.arange(1.0, ORDER + 1)
    expansion = target_terms @ source_terms.T * (-FLUX / (4 * np.pi))
    source_basis, target_basis = np.linalg.qr(source_terms)[0], np.linalg.qr(target_terms)[0]
    return Multipole(
        sources=sources,
        targets=targets,
        jacobian=jacobian,
        energies=singular**2,
        state_modes=_in_phase(right.T, source_basis),
        sensor_modes=_in_phase(left, target_basis),
        source_basis=source_basis,
        target_basis=target_basis,
        truncation=float(abs(expansion / jacobian - 1).max()),
    )


def _complex_jacobian(sources: Complex, targets: Complex) -> Complex:
    """∂φ/∂z = (∂φ/∂x − i ∂φ/∂y) / 2, from the operator that a filter would use."""
    flow = Flow(vortices=0, sources=len(sources), boundary="none", blob_radius=0.0)
    operator = Potential(flow, np.column_stack([targets.real, targets.imag]))
    state = np.column_stack([sources.real, sources.imag, np.full(len(sources), FLUX)])
    real = operator.jacobian(state.reshape(1, -1), 0.0)[0]
    return np.asarray((real[:, 0::3] - 1j * real[:, 1::3]) / 2)


def _in_phase(modes: Complex, basis: Complex) -> Complex:
    """A singular vector is free to turn in the complex plane. Turn each towards its partner."""
    overlaps = np.sum(modes.conj() * basis[:, : modes.shape[1]], axis=0)
    return np.asarray(modes * np.exp(1j * np.angle(overlaps)))
