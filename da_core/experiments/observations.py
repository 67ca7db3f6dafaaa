"""The `[observations]` and `[twin]` tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from attrs.validators import optional

from da_core import fields
from da_core.arguments import withheld_sensors
from da_core.arrays import Array
from da_core.component_errors import explained
from da_core.components.noise import StudentNoise
from da_core.errors import EllidaError, InputError
from da_core.experiments.builder import Builder
from da_core.experiments.matching import positions
from da_core.experiments.signatures import Argument, arguments
from da_core.files.readings import FileReader
from da_core.files.table import read_table
from da_core.interfaces.covariance import Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recording import Recording

KEY = "observations"


@attrs.frozen(eq=False)
class Observations:
    """The keys of `[observations]` that are not the reader's."""

    file: Path | Recording | None = None
    noise_std: float | dict[str, float] | Path | Array | None = None
    noise_cov: Array | None = None
    withhold: int | str | Sequence[Any] | None = attrs.field(
        default=None, converter=withheld_sensors
    )
    reject: float | None = attrs.field(default=None, validator=optional(fields.number(above=0)))
    heavy_tails: bool | float = False

    def __attrs_post_init__(self) -> None:
        if self.heavy_tails is not False:
            if self.noise_cov is not None:
                raise InputError(
                    "heavy_tails is for independent sensors. Give noise_std instead of noise_cov."
                )
            if not 0 < self.heavy_tails <= 1e6:
                raise InputError(
                    "heavy_tails must be true, false, or degrees of freedom between 0 and 1e6, not "
                    f"{self.heavy_tails:g}."
                )
        if self.noise_std is not None and self.noise_cov is not None:
            raise InputError("give noise_std or noise_cov, and not both.")
        if isinstance(self.noise_std, float) and not 0 < self.noise_std < np.inf:
            raise InputError(
                f"noise_std must be a finite number above 0, not {self.noise_std:g}. Give the "
                "standard deviation of the sensors' error."
            )

    @property
    def live(self) -> bool:
        return self.file == Path("-")

    def noise_of(self, std: Array) -> GaussianNoise:
        if isinstance(self.heavy_tails, bool):
            return StudentNoise(std) if self.heavy_tails else GaussianNoise(std)
        return StudentNoise(std, self.heavy_tails)

    def noise(self, names: Sequence[str] | None, sensors: int) -> GaussianNoise | None:
        """The noise, with a table's rows put in the order of the sensors."""
        std: Any = self.noise_std
        if std is None and self.noise_cov is None:
            return None
        labels: Sequence[str] | None = None
        source = "noise_std"
        if isinstance(std, dict):
            labels, std = list(std), np.array(list(std.values()))
        elif isinstance(std, Path):
            table = read_table(std, ("noise_std",))
            source, labels, std = str(std), table.names, table.values[:, 0]
        if labels is not None and names is not None:
            std = std[positions(names, labels, source, "noise")]
        noise = self.noise_of(std) if self.noise_cov is None else GaussianNoise(cov=self.noise_cov)
        if noise.std.ndim and len(noise.std) != sensors:
            raise InputError(
                f"the noise is given for {len(noise.std)} sensors, but the operator has {sensors}. "
                "Give one noise for all, or one for each."
            )
        return noise


@attrs.frozen(eq=False)
class Twin:
    """The keys of `[twin]`. A left-out prior, model, operator or noise is the experiment's own."""

    interval: float = attrs.field(validator=fields.number(above=0))
    stop: float = attrs.field(validator=fields.number())
    prior: Prior
    model: StateSpaceModel
    operator: ObservationOperator
    truth: Literal["random"] | Array = "random"
    noise_std: float | None = attrs.field(default=None, validator=optional(fields.number(above=0)))


def read_observations(
    table: Mapping[str, Any], builder: Builder
) -> tuple[Observations, Recording | None]:
    """The table's own keys, and the recording that it names."""
    kind = builder.registered("reader", table["reader"], KEY) if "reader" in table else FileReader
    own = tuple(arguments(Observations))
    builder.check_keys(kind, list(table), KEY, (*own, "reader"))
    settings = builder.build(Observations, {k: v for k, v in table.items() if k in own}, KEY)
    builder.files.pop(f"{KEY}.file", None)  # Readings are compared by their values.
    shared = {"noise_std", "withhold"} & set(arguments(kind))  # A reader may ask for these too.
    for_reader = {k: v for k, v in table.items() if k in shared or k not in (*own, "reader")}
    if not isinstance(settings.file, Path):
        for name, value in for_reader.items():
            builder.value(value, arguments(kind).get(name, Argument(Any, None)), f"{KEY}.{name}")
        return settings, settings.file
    reader = builder.build(kind, for_reader, KEY)
    try:
        recording = reader.read(settings.file)
    except EllidaError:
        raise
    except OSError as error:
        raise InputError(f"{settings.file} cannot be read: {error.strerror}.") from None
    except Exception as error:
        raise explained(error, f"reading {settings.file}")  # noqa: B904 - it sets the cause.
    if not isinstance(recording, Recording):
        raise builder.error(KEY, f"{kind.__name__}.read must return a Recording.")
    builder.supply(recording.tables)
    return settings, recording
