"""What the reproduction runs: its filters, its two filtering examples, and how much of each."""

from collections.abc import Mapping
from typing import Any

import attrs

from da_core import Experiment, fields
from da_plugins.paper.labelled_error import LabelledError
from da_plugins.paper.viscous import error_study
from da_plugins.paper.viscous.history import SPACING

ENOUGH_SEEDS = 10
"""A claim about a median over seeds is judged only on at least this many."""

PAPER_LARGE = 1000


@attrs.frozen
class Method:
    """A filter: its folder, its label, and its `[scheme]` table."""

    name: str
    label: str
    scheme: Mapping[str, Any] = attrs.field(eq=False)


def _lrenkf(percent: int) -> Method:
    scheme = {"use": "lowrank.lrenkf", "energy": percent / 100, "noise_covariance": "sampled"}
    return Method(f"lrenkf-{percent}", f"LREnKF {percent}%", scheme)


FREE = Method("no-assimilation", "no assimilation", {"use": "paper.no-assimilation"})
SENKF = Method("senkf", "sEnKF", {"use": "enkf.stochastic", "noise_covariance": "sampled"})
EXACT = Method("senkf-exact", "sEnKF, exact noise covariance", {"use": "enkf.stochastic"})
LRENKF = {percent: _lrenkf(percent) for percent in (85, 95, 99)}

_STEADY_TRUTH = {"twin.model": {"use": "vortex.model", "step": 1e-3, "positive_circulation": True}}
"""The authors' five true vortices move with no process noise. The shipped experiment's have it."""

_AUTHORS_NOISE = {"model.noise_std": 1e-4}
"""Their process noise on the blobs. The shipped patch has more, to allow for the viscosity."""


@attrs.frozen
class Example:
    """One of the two filtering examples.

    Args:
        number: The paper's.
        name: That of its files.
        experiment: The shipped experiment behind it.
        metric: The column of `runs.csv` that holds its error.
        error_label: That error, in words.
        members: The ensemble sizes of the sEnKF, and of the run with no assimilation.
        lrenkf_members: Those of the LREnKF.
        localized_members: Those of the localized sEnKF.
        rank_members: The size for which the paper shows rank histories.
    """

    number: int
    name: str
    experiment: str
    metric: str
    error_label: str
    members: tuple[int, ...]
    lrenkf_members: tuple[int, ...]
    localized_members: tuple[int, ...]
    rank_members: int


VORTICES = Example(
    number=2,
    name="five-vortices",
    experiment="vortex.five-vortices",
    metric="labelled_rmse",
    error_label="RMS error of the state",
    members=(10, 20, 30, 40, 50, 60, 100),
    lrenkf_members=(10, 20, 30, 40, 100),
    localized_members=(10, 20),
    rank_members=30,
)
PATCH = Example(
    number=3,
    name="patch",
    experiment="paper.viscous-patch",
    metric="noisy_pressure_error",
    error_label="RMS error of the noisy median pressure",
    members=(10, 12, 20, 30, 40, 50, 60, 100),
    lrenkf_members=(10, 12, 20, 30, 60),
    localized_members=(20,),
    rank_members=20,
)


@attrs.frozen
class Size:
    """How much to run.

    Args:
        seeds: The runs behind each median.
        members: Only these of the examples' ensemble sizes. By default, all.
        largest_lrenkf: No larger ensemble for the LREnKF, whose runs are the slowest.
        half_widths: Those of the localization study.
        large: The members of the runs along which the diagnostics are recorded.
        interval: A longer time between readings and model steps than the paper's, for a trial.
        spacing: The side of the Navier-Stokes solver's cells.
    """

    seeds: int = attrs.field(default=ENOUGH_SEEDS, validator=fields.count(at_least=1))
    members: tuple[int, ...] | None = None
    largest_lrenkf: int = PAPER_LARGE
    half_widths: tuple[float, ...] = (1.0, 3.0, 10.0)
    large: int = PAPER_LARGE
    interval: float | None = None
    spacing: float = SPACING

    @property
    def judges_medians(self) -> bool:
        return self.seeds >= ENOUGH_SEEDS and self.members is None and self.interval is None

    @property
    def judges_diagnostics(self) -> bool:
        return self.large >= PAPER_LARGE and self.interval is None

    def of(self, members: tuple[int, ...]) -> list[int]:
        return [count for count in members if self.members is None or count in self.members]

    def experiment(self, example: Example, settings: Mapping[str, Any]) -> Experiment:
        """The example's experiment at this size, with further `settings`."""
        sized: dict[str, Any] = dict(_STEADY_TRUTH if example is VORTICES else _AUTHORS_NOISE)
        if self.interval is not None:
            sized |= {"twin.interval": self.interval, "model.step": self.interval}
            sized |= {"twin.model.step": self.interval} if example is VORTICES else {}
        if example is PATCH and self.spacing != SPACING:
            sized |= dict.fromkeys(
                ["twin.operator.spacing", "recorders.error.spacing"], self.spacing
            )
        return Experiment.load(example.experiment, sized | dict(settings))

    def error_study(self, example: Example, method: Method) -> dict[str, Any]:
        """The settings of the runs that a method's error is taken from."""
        # With no assimilation, readings matter only as the times at which the run is scored.
        interval = 0.1 if method == FREE else self.interval
        if example is PATCH:
            own = error_study.settings(self.spacing, interval or 5e-3)
        else:
            own = {"recorders.labelled": LabelledError()}
            own |= {"twin.interval": interval} if interval else {}
        return {"scheme": method.scheme, **own}


QUICK = Size(
    seeds=1, members=(10, 20, 30, 60), largest_lrenkf=30, half_widths=(1.0, 3.0), large=200
)
