"""The figures of docs/mixture.md: `python -m benchmarks.studies.mixture STUDY`.

`box` finds the vortices of `vortex.box`, for new truths. `count` also ranks 1 to 5 assumed vortices
by their evidence. `five` tracks those of `vortex.five-vortices`, for new truths.
"""

import argparse
import time
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from da_core import Array, EllidaWarning, Experiment, GaussianNoise, Observation, run
from da_core.experiments.setup import set_up
from da_core.loop.advance import State, advance
from da_core.loop.screening import Screening
from da_core.verdict.judgement import examine
from da_plugins.lowrank.branches.findings import findings
from da_plugins.vortex import BoxPrior, Flow


class Rig(NamedTuple):
    """What a study may change in `vortex.box`. The defaults are those of the shipped experiment."""

    x: tuple[float, float] = (-2.0, 1.0)
    y: tuple[float, float] = (0.3, 1.3)
    strengths: tuple[float, float] = (0.5, 1.5)  # A vortex of almost none cannot be counted.
    taps: Array = np.linspace(-3, 5, 21)
    noise: float = 0.01
    stream: float = 1.0
    blob_radius: float = 0.1

    def settings(self) -> dict[str, Any]:
        strongest, taps = self.strengths[1], [[x, 0.0] for x in self.taps.tolist()]
        box = {"x": list(self.x), "y": list(self.y), "circulation": [-strongest, strongest]}
        flow = {"freestream": [self.stream, 0.0], "blob_radius": self.blob_radius}
        return (
            {f"prior.{key}": value for key, value in box.items()}
            | {f"{name}.{key}": x for name in ("flow", "true_flow") for key, x in flow.items()}
            | {"operator.sensors": taps, "twin.operator.sensors": taps}
            | {"observations.noise_std": self.noise}
        )


RIGS = {
    "shipped": Rig(),
    "noisy": Rig(noise=0.03, strengths=(0.3, 1.5)),
    "slow": Rig((-1, 1), (0.2, 1), (0.4, 2), 2.5 * np.sinh(np.linspace(-0.9, 1.1, 21)), 0.02, 0.3),
    "wide": Rig((-4, 0), (0.4, 1.6), (0.6, 2), np.linspace(-5, 5, 21), 0.005, 1.0, 0.15),
}


def velocity_error(estimate: Array, truth: Array, blob_radius: float) -> float:
    """On a grid that reaches 0.5 beyond the true vortices, as a share of what they induce."""
    x = np.linspace(truth[0::3].min() - 0.5, truth[0::3].max() + 0.5, 30)
    y = np.linspace(0.05, truth[1::3].max() + 0.5, 15)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    found, true = (
        Flow(len(s) // 3, 0, "wall", blob_radius).velocity(s[None], points)
        for s in (estimate, truth)
    )
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def from_the_box(rig: Rig, seed: int, present: int, assumed: int, scheme: Any) -> Any:
    rng = np.random.default_rng(seed)
    truth = BoxPrior(Flow(present), rig.x, rig.y, rig.strengths).sample(1, rng)[0]
    truth[2::3] *= rng.choice([-1, 1], present)
    settings = {"seed": seed, "scheme": scheme, "twin.truth": truth.tolist()}
    counts = {"true_flow.vortices": present, "flow.vortices": assumed}
    return run(Experiment.load("vortex.box", rig.settings() | settings | counts))


def box(rig: Rig, seeds: range, scheme: str, present: int, counts: list[int]) -> None:
    """The verdict is that of a user, who has no truth."""
    tally, counted = Counter[tuple[bool, bool]](), 0
    for seed in seeds:
        start = time.process_time()
        result = from_the_box(rig, seed, present, present, scheme)
        seconds = time.process_time() - start
        verdict = examine(result.drop_vars("error"), findings(result))
        last = result.isel(time=-1)
        error = velocity_error(last["mean"].values, last["truth"].values, rig.blob_radius)
        tally[error < 0.2, verdict.level == "consistent"] += 1
        runs = [
            result if n == present else from_the_box(rig, seed, present, n, scheme) for n in counts
        ]
        evidence = np.array(
            [(x["total_log_likelihood"] - result["total_log_likelihood"]) for x in runs]
        )
        counted += bool(counts) and counts[int(np.argmax(evidence))] == present
        sizes = f"{error:.3f} (expected {float(last.get('expected_discrepancy', np.nan)):.3f})"
        reasons = [sentence[:40] for sentence in verdict.findings]
        print(seed, sizes, f"{seconds:.1f} s", verdict.level, *reasons, sep=" | ", flush=True)
        if counts:
            print("  evidence:", *evidence.round(1))
    print(f"found: {tally[True, True]} called consistent, {tally[True, False]} flagged")
    print(f"missed: {tally[False, True]} called consistent, {tally[False, False]} flagged")
    if counts:
        print(f"{counted} with the right count")


def five(seeds: range, scheme: str) -> None:
    """It records nothing but every 20th error, which saves a third of the time."""
    setup = set_up(Experiment.load("vortex.five-vortices", {"scheme": scheme}))
    model, operator, noise = setup.model, setup.operator, GaussianNoise(std=0.01)
    errors = []
    for seed in seeds:
        world, rng = np.random.default_rng(seed).spawn(2)
        truth, scores = setup.prior.sample(1, world), []
        state = State(0.0, setup.scheme.begin(setup.prior.sample(20, rng), rng), setup.scheme, rng)
        for cycle in range(1, 12_001):
            now = cycle * 1e-3
            truth = model.constrain(model.forecast(truth, state.time, now, world))
            values = world.normal(operator.observe(truth, now)[0], 0.01)
            state, _ = advance(model, state, Observation(now, values, operator, noise), Screening())
            if cycle >= 8000 and cycle % 20 == 0:
                mean = np.array([state.belief.mean])
                scores.append(np.sqrt(np.mean((model.nearest_equivalent(truth, mean) - mean) ** 2)))
        errors.append(float(np.mean(scores)))
        print(seed, f"{errors[-1]:.4f}", flush=True)
    above = sum(error > 0.15 for error in errors)
    print(f"of {len(seeds)}: median {np.median(errors):.4f}, {above} above 0.15")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["box", "count", "five"])
    parser.add_argument("--seeds", type=int, help="by default 20, and 100 for five")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--scheme", default="lowrank.mixture")
    parser.add_argument("--vortices", type=int, default=3, help="the number in the box")
    parser.add_argument("--rig", choices=RIGS, default="shipped", help="the box, taps and noise")
    given = parser.parse_args()
    seeds = range(
        given.first, given.first + (given.seeds or (100 if given.study == "five" else 20))
    )
    warnings.simplefilter("ignore", EllidaWarning)
    if given.study == "five":
        five(seeds, given.scheme)
    else:
        counts = [1, 2, 3, 4, 5] if given.study == "count" else []
        box(RIGS[given.rig], seeds, given.scheme, given.vortices, counts)


if __name__ == "__main__":
    main()
