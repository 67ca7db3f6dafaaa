"""Every scheme at its best settings, with 5 to 40 members, and the hybrid's own figures.

python -m benchmarks.studies.schemes table OUT [--data data/viscous_patch] [--only PROBLEM]
python -m benchmarks.studies.schemes hybrid OUT [--seeds 50]
python -m benchmarks.studies.schemes jacobians OUT
python -m benchmarks.studies.schemes lorenz OUT

Settings are chosen on seeds from 0, and scored on seeds from 1000. OUT keeps what is done, so a
command that is run again only prints.
"""

import argparse
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core import EllidaWarning, Experiment, FilterError, run, sweep

Table = dict[str, Any]

MEMBERS = (5, 10, 20, 40)
FIRST_SEED = 1000
RELAXED = [{"use": "core.relax-to-prior-spread", "relaxation": share} for share in (0.4, 0.7)]
KALMAN_INFLATION = {"l96": 1.04}
RANDOM_TRUTH = {"twin.truth": "random"}
# A tenth of the cycles, with the same information and process noise in each unit of time.
COARSE = {
    "model.step": 1e-2,
    "model.noise_std": 1e-4 * 10**0.5,
    "twin.interval": 1e-2,
    "observations.noise_std": 0.01 / 10**0.5,
}


@attrs.frozen
class Problem:
    """An experiment, the cheaper one that settings are chosen on, and the values to try."""

    experiment: Experiment
    seeds: int
    trial: Experiment
    trial_seeds: int
    inflations: list[Any]
    half_widths: tuple[float, ...]
    metric: str = "rmse"
    cycles_per_trial_cycle: int = 1


def problems(data: Path) -> dict[str, Callable[[], Problem]]:
    def five_vortices() -> Problem:
        experiment = Experiment.load("vortex.five-vortices", RANDOM_TRUTH)
        trial = experiment.with_settings(COARSE)
        return Problem(experiment, 9, trial, 5, [*RELAXED, 1.0, 1.002], (2.0, 5.0), "rmse", 10)

    def patch() -> Problem:
        files = {
            "observations.file": str(data.resolve() / "pressure.csv"),
            "recorders.wall.reference": str(data.resolve() / "clean_pressure.csv"),
        }
        experiment = Experiment.load("vortex.patch", files)
        inflations = [*RELAXED, 1.0, 1.004]
        return Problem(experiment, 5, experiment, 2, inflations, (0.75, 2.0), "pressure_error")

    def lorenz() -> Problem:
        experiment = Experiment.load("lorenz.l96")
        trial = experiment.with_settings({"twin.stop": 60.0})
        inflations = [1.05, 1.0, 1.01, 1.025, 1.1, 1.2, RELAXED[1]]
        return Problem(experiment, 5, trial, 2, inflations, (3.0, 7.28, 15.0))

    return {"five-vortices": five_vortices, "patch": patch, "l96": lorenz}


def variants(half_widths: tuple[float, ...]) -> dict[str, list[Table]]:
    """For each row of the table, the settings to try besides the inflation."""
    stochastic = {"use": "enkf.stochastic", "centred": True}
    lrenkf = {"use": "lowrank.lrenkf", "square_root": True}
    return {
        "sEnKF": [stochastic, *({**stochastic, "localization": x} for x in half_widths)],
        "ETKF": [{"use": "enkf.etkf"}, {"use": "enkf.etkf", "rotate": True}],
        "DEnKF": [{"use": "enkf.denkf"}],
        "EnKF-N": [{"use": "enkf.enkfn", "confidence": x} for x in (1.2, 2.0)],
        "LETKF": [{"use": "enkf.letkf", "localization": x} for x in half_widths],
        "LREnKF": [{**lrenkf, "energy": x} for x in (0.99, 0.9999)],
        "blend": [{"use": "lowrank.hybrid", "weight": x} for x in (0.1, 0.3, 0.5)],
    }


def seeds_for(members: int, seeds: int) -> int:
    """Runs with many members cost more and vary less, so they get half of the seeds."""
    return seeds if members < 20 else math.ceil(seeds / 2)


def best_settings(problem: Problem, members: int, candidates: list[Table]) -> Table:
    """The best variant at the first inflation, and then the best inflation for it."""
    scores: dict[str, float] = {}

    def error(scheme: Table, seed: int) -> float:
        settings = {"members": members, "scheme": scheme, "seed": seed}
        try:
            return float(run(problem.trial.with_settings(settings))[problem.metric])
        except FilterError:
            return 1e3

    def score(scheme: Table) -> float:
        if (key := json.dumps(scheme)) not in scores:
            seeds = range(seeds_for(members, problem.trial_seeds))
            scores[key] = sum(math.log(error(scheme, seed)) for seed in seeds)
        return scores[key]

    best = min(({**x, "inflation": problem.inflations[0]} for x in candidates), key=score)
    best = min(({**best, "inflation": x} for x in problem.inflations), key=score)
    if isinstance(best["inflation"], float):
        best["inflation"] = round(best["inflation"] ** (1 / problem.cycles_per_trial_cycle), 5)
    return best


def scored(
    experiment: Experiment, schemes: list[Table], seeds: int, out: Path
) -> list[list[Table]]:
    """For each scheme, its rows of a sweep over the scoring seeds."""
    chosen = range(FIRST_SEED, FIRST_SEED + seeds)
    rows = sweep(experiment, {"scheme": schemes}, chosen, out=out, workers=1).rows
    return [[row for row in rows if row["scheme"] == scheme] for scheme in schemes]


def column(rows: list[Table], name: str) -> np.ndarray:
    """One figure of each run, and infinity for a run that failed."""
    return np.array([row[name] if row["status"] == "ok" else np.inf for row in rows])


def table(out: Path, data: Path, only: list[str] | None) -> None:
    for name, build in problems(data).items():
        if only and name not in only:
            continue
        problem = build()
        for members in MEMBERS:
            stored = out / f"{name}-{members}.json"
            if not stored.exists():
                candidates = variants(problem.half_widths).items()
                best = {row: best_settings(problem, members, tried) for row, tried in candidates}
                best["hybrid"] = {"use": "lowrank.hybrid"}
                if members == 10:  # Its members only give the first mean and variances.
                    best["EKF"] = {
                        "use": "lowrank.kalman",
                        "inflation": KALMAN_INFLATION.get(name, 1.0),
                    }
                stored.write_text(json.dumps(best))
            best = json.loads(stored.read_text())
            experiment = problem.experiment.with_settings({"members": members})
            seeds = seeds_for(members, problem.seeds)
            runs = scored(experiment, list(best.values()), seeds, stored.with_suffix(""))
            for (label, scheme), rows in zip(best.items(), runs, strict=True):
                errors = column(rows, problem.metric)
                figures = f"median {np.median(errors):.3g} worst {errors.max():.3g}"
                print(name, members, label, figures, json.dumps(scheme), flush=True)


def hybrid(out: Path, seeds: int) -> None:
    """The default, the Kalman filter and a tuned ETKF, on the same new truths."""
    problem = problems(Path())["five-vortices"]()
    experiment = problem.experiment.with_settings({"members": 10})
    etkf = best_settings(problem, 10, variants(problem.half_widths)["ETKF"])
    for scheme in ({"use": "lowrank.hybrid"}, {"use": "lowrank.kalman"}, etkf):
        (rows,) = scored(experiment, [scheme], seeds, out / scheme["use"])
        errors = column(rows, "rmse")
        print(
            f"{scheme}: median error {np.median(errors):.4f}, worst {errors.max():.3f}, "
            f"{np.sum(errors > 0.15)} above 0.15, median spread / error "
            f"{np.median(column(rows, 'spread_to_error')):.2f}, mean coverage "
            f"{np.mean(column(rows, 'mean_coverage')):.3f}",
            flush=True,
        )


def jacobians(out: Path, data: Path) -> None:
    """What the LREnKF loses with Jacobians from 3 members."""
    schemes = [{"use": "lowrank.lrenkf"}, {"use": "lowrank.lrenkf", "jacobian_members": 3}]
    fixed_truth = Experiment.load("vortex.five-vortices", {"members": 20})
    patch = problems(data)["patch"]().experiment.with_settings({"members": 20})
    for experiment, metric in ((fixed_truth, "rmse"), (patch, "pressure_error")):
        runs = scored(experiment, schemes, 25, out / f"jacobians-{metric}")
        every, three = (np.median(column(rows, metric)) for rows in runs)
        print(f"{metric}: all {every:.4f}, three {three:.4f}, {three / every - 1:+.1%}", flush=True)


def lorenz(out: Path) -> None:
    """The literature's settings."""
    etkf, stochastic = {"use": "enkf.etkf"}, {"use": "enkf.stochastic"}
    benchmarks: list[tuple[str, int, Table]] = [
        ("l96", 40, {**stochastic, "inflation": 1.06}),
        ("l96", 40, {"use": "enkf.denkf", "inflation": 1.01}),
        ("l96", 24, {**etkf, "inflation": 1.02, "rotate": True}),
        ("l96", 24, {"use": "enkf.enkfn"}),
        ("l96", 7, {"use": "enkf.letkf", "inflation": 1.04, "rotate": True}),
        ("l63", 3, {**etkf, "inflation": 1.3}),
        ("l63", 10, {**etkf, "inflation": 1.02, "rotate": True}),
        ("l63", 10, {**stochastic, "inflation": 1.04, "centred": True}),
        ("l63", 10, {**stochastic, "inflation": 1.04}),
        ("l63", 100, {**stochastic, "inflation": 1.01}),
        ("l63", 10, {"use": "enkf.enkfn", "rotate": True}),
        ("l63", 10, {"use": "enkf.enkfn"}),
    ]
    for index, (system, members, scheme) in enumerate(benchmarks):
        experiment = Experiment.load(f"lorenz.{system}", {"members": members})
        (rows,) = scored(experiment, [scheme], 10, out / f"lorenz-{index}")
        print(system, members, scheme, f"{column(rows, 'rmse').mean():.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["table", "hybrid", "jacobians", "lorenz"])
    parser.add_argument("out", type=Path)
    parser.add_argument("--data", type=Path, default=Path("data/viscous_patch"))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--only", action="append", choices=list(problems(Path())))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", EllidaWarning)  # Many of the settings that are tried diverge.
    studies = {
        "table": lambda: table(given.out, given.data, given.only),
        "hybrid": lambda: hybrid(given.out, given.seeds),
        "jacobians": lambda: jacobians(given.out, given.data),
        "lorenz": lambda: lorenz(given.out),
    }
    studies[given.study]()


if __name__ == "__main__":
    main()
