"""The recorder of a wing's loads."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_core import Array, Cycle, DerivedOutput, Ensemble, Finding, InputError, Outputs, Recorder
from da_plugins.vortex.wing.aerofoil import Wing
from da_plugins.vortex.wing.sensors import Loads, offset_matrix, taps_of
from da_plugins.vortex.wing.taps import Taps

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_TO_INTEGRATE = 10  # Sensors. With fewer, the trapezoid rule is no measure of the force.
_FAULTY = 4.0  # An offset of this many times `tap_std` is a fault.


def wing_loads(
    wing: Wing,
    chords_ahead: float = 1.0,
    x: Array | None = None,
    true_wing: Wing | None = None,
) -> Recorder:
    """A recorder of the coefficients `normal_force`, `pitching_moment` and `pressure_jump`.

    Each has its `_spread`. The moment is nose up about the pivot. The force is scored against a
    twin's truth, a recording's column `normal_force`, or the trapezoid integral of ten or more
    sensors, withheld ones included.

    Args:
        wing: The wing.
        chords_ahead: The lead of `normal_force_forecast`, in chords travelled. 0 leaves it out.
        x: The stations of the jump, in chords from the nose. By default they are the taps'.
        true_wing: The wing of a twin experiment's truth, if that is another.
    """
    if not 0 <= chords_ahead < 1000:
        raise InputError(f"chords_ahead must be from 0 to 1000, not {chords_ahead:g}.")
    x = (taps_of(wing) if x is None else Taps(x)).positions
    lead = chords_ahead * wing.chord / wing.speed or None
    true = None if true_wing is None else _TrueLoads(true_wing, x, wing)
    return _WingLoads(
        "normal_force", Loads(wing, x), readings=0, true_operator=true, lead=lead, step=lead
    )


@attrs.frozen(eq=False)
class _WingLoads(DerivedOutput):
    """The normal force, with the other loads, which cost nothing more from the same operator."""

    operator: Loads

    is_design_target = True

    @property
    def parts(self) -> tuple[DerivedOutput, ...]:
        return self, *self._others

    def record(self, cycle: Cycle) -> Outputs:
        moment, jump = self._others
        outputs = {**super().record(cycle), **moment.record(cycle), **jump.record(cycle)}
        wing, readings = self.operator.wing, cycle.observation.values
        dense = wing.taps and len(wing.taps.stations) == len(readings) >= _FEWEST_TO_INTEGRATE
        if dense and np.isfinite(readings).all():
            outputs.setdefault("normal_force_measured", float(taps_of(wing).widths @ readings))
        return outputs | {"wing_incidence": np.degrees(wing._body.angle(cycle.time))}

    def summarize(self, result: "xr.Dataset") -> Outputs:
        moment, jump = self._others
        figures = {
            **super().summarize(result),
            **moment.summarize(result),
            **jump.summarize(result),
        }
        return figures | {"station": (("station",), self.operator.x)}

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        wing = self.operator.wing
        if not ((count := wing._body.offset_count) and wing.error and result.sizes["time"]):
            return
        taps, late = taps_of(wing), slice(result.sizes["time"] // 2, None)
        if result.sizes["sensor"] != count:
            return
        # The offsets add up to no force, so one tap's fault shows less strongly at all the others.
        offsets = offset_matrix(taps) @ result["mean"][late, -count:].values.mean(axis=0)
        offsets[np.isnan(result["observed"][late].values).all(axis=0)] = 0
        offsets[result["withheld"].values > 0 if "withheld" in result else []] = 0
        worst = int(np.abs(offsets).argmax())
        if abs(offsets[worst]) > _FAULTY * wing.error.tap_std:
            station = taps.stations[worst]
            which = " or ".join(reversed(station.taps)) or "it"
            yield Finding(
                "wrong",
                f"Sensor {station.name} is off by at least {offsets[worst]:+.2f}, where a sound "
                f"one is within {2 * wing.error.tap_std:g}, so {which} seems faulty. Withhold it, "
                f'or add the unknown "observations.offset[{station.name}]" with std = 1.',
            )

    @functools.cached_property
    def _others(self) -> tuple[DerivedOutput, DerivedOutput]:
        output = functools.partial(
            DerivedOutput, operator=self.operator, true_operator=self.true_operator
        )
        stations = range(2, 2 + len(self.operator.x))
        jump = output("pressure_jump", readings=stations, dimension="station")
        return output("pitching_moment", readings=1), jump


@attrs.frozen(eq=False)
class _TrueLoads(Loads):
    """The loads on a twin's true wing. Only a twin reads them, so only a twin needs one clock."""

    estimated: Wing

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        wing, true = self.estimated, self.wing
        if (wing.chord, wing.speed) != (true.chord, true.speed):
            raise InputError(
                f"the wing has the chord {wing.chord:g} and the speed {wing.speed:g}, but the "
                f"twin's true_wing has {true.chord:g} and {true.speed:g}. Give both the same, with "
                "the twin's times in that unit, or give observations.file."
            )
        return super().observe(ensemble, time)
