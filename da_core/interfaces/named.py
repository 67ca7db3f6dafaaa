"""An operator with sensor names or units that it did not bring itself."""

from collections.abc import Sequence

import attrs

from da_core.interfaces.wrapper import OperatorWrapper


@attrs.frozen(eq=False)
class NamedSensors(OperatorWrapper):
    """`operator` in all but its sensors' names and units."""

    sensor_names: Sequence[str] | None = attrs.field()
    sensor_units: Sequence[str] | None = None
