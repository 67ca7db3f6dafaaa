"""Fitting the water's conductivity and the instrument's gains to the empty tank.

The instrument is taken to measure each electrode against the grounded one, through which most
current leaves, with a gain of its own; a channel is a difference of those measurements. So a gain
error of 1% on a common voltage of 3 V is as large as the signal of a small object.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from da_core import Array, InputError
from da_core.algebra import condition
from da_plugins.elliptic.fem.system import Sparse
from da_plugins.elliptic.tank.protocol import Protocol

# What is expected before the fit, as standard deviations.
_SCALE, _ELECTRODE_GAIN, _CURRENT_GAIN = 1.0, 0.02, 0.03
_CONTACT_DROP = 0.05  # the voltage lost at a contact, against the largest reading
_ERROR, _RELATIVE_ERROR = 0.002, 0.015  # against the largest reading, and against its own
_WORST_MISFIT = 0.5


class Calibration(NamedTuple):
    """A reading is `scale` × (1 + its injection's gain + an electrode's gain) × the model's."""

    scale: float
    electrode_gains: Array
    current_gains: Array
    misfit: float

    @classmethod
    def ideal(cls, protocol: Protocol) -> "Calibration":
        electrodes, injections = protocol.injections.shape
        return cls(1.0, np.zeros(electrodes), np.zeros(injections), 0.0)

    def combination(self, protocol: Protocol) -> Sparse:
        """The matrix from the transfers between electrodes, flattened, to the readings."""
        rows = []
        for currents, gain in zip(protocol.injections.T, self.current_gains, strict=True):
            weights = self.scale * protocol.channels.T * (1 + gain + self.electrode_gains)
            weights[:, currents.argmin()] -= weights.sum(axis=1)
            rows.append(sparse.kron(sparse.csr_array(currents[None]), sparse.csr_array(weights)))
        return sparse.vstack(rows)


def calibrate(protocol: Protocol, transfers: Array) -> Calibration:
    """The least-squares fit to the reference, from the model's (electrodes, electrodes) transfers.

    A resistance in series with each electrode is fitted too, so that the contacts' differences are
    not taken for gains. It does not depend on what is in the tank, so it is not needed afterwards.
    """
    assert protocol.reference is not None
    currents, channels, known = (
        protocol.injections.T,
        protocol.channels,
        ~np.isnan(protocol.reference),
    )
    voltages = currents @ transfers
    voltages -= np.take_along_axis(voltages, currents.argmin(axis=1)[:, None], axis=1)
    model, measured = (voltages @ channels).ravel()[known], protocol.reference[known]
    scale = _scale(model, measured)
    largest, injection = np.abs(model).max(), np.flatnonzero(known) // channels.shape[1]

    def by_electrode(values: Array) -> Array:
        return np.asarray(np.einsum("ie,ec->ice", values, channels).reshape(len(known), -1)[known])

    effects = np.column_stack(
        [
            _SCALE * model,
            _ELECTRODE_GAIN * by_electrode(voltages),
            _CURRENT_GAIN * model[:, None] * np.eye(len(currents))[injection],
            _CONTACT_DROP * largest * by_electrode(currents / np.abs(currents).max()),
        ]
    )
    errors = np.hypot(_ERROR * largest, _RELATIVE_ERROR * model)
    design, target = effects / errors[:, None], (measured / scale - model) / errors
    fit = condition(np.eye(design.shape[1]), design.T, target)[0]
    misfit = np.linalg.norm(errors * (target - design @ fit)) / np.linalg.norm(model)
    common, electrodes, injections, _ = np.split(fit, np.cumsum([1, *protocol.injections.shape]))
    factor = 1 + _SCALE * float(common[0])
    gains = _ELECTRODE_GAIN * electrodes / factor, _CURRENT_GAIN * injections / factor
    return Calibration(scale * factor, *gains, float(misfit))


def _scale(model: Array, measured: Array) -> float:
    with np.errstate(all="ignore"):
        scale = float(model @ measured / (model @ model))
        misfit = np.linalg.norm(measured - scale * model) / np.linalg.norm(measured)
    if not (scale > 0 and misfit < _WORST_MISFIT):
        raise InputError(
            "the reference readings do not look like those of a tank of water: no conductivity "
            "fits half of them. Check the signs and the order of the injections and the channels, "
            "and that the mesh has the tank's electrodes."
        )
    return scale
