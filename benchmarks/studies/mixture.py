"""The figures of docs/mixture.md: `python -m benchmarks.studies.mixture STUDY`.

`box` finds the vortices of `vortex.box`, for new truths. `count` also ranks 1 to 5 assumed vortices
by their evidence. `five` tracks those of `vortex.five-vortices`, for new truths.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np

from da_core import Array, Belief, EllidaWarning, Experiment, GaussianNoise, Observation, judge, run
from da_core.experiments.setup import set_up
from da_core.loop.advance import State, advance
from da_core.loop.plain import driven
from da_plugins.vortex import BoxPrior, Flow

_WEAKEST = 0.5  # A vortex of almost no circulation cannot be counted.


def velocity_error(estimate: Array, truth: Array) -> float:
    """On a grid that reaches 0.5 beyond the true vortices, as a share of what they induce."""
    x = np.linspace(truth[0::3].min() - 0.5, truth[0::3].max() + 0.5, 30)
    y = np.linspace(0.05, truth[1::3].max() + 0.5, 15)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    found, true = (
        Flow(len(s) // 3, 0, "wall", 0.1).velocity(s[None], points) for s in (estimate, truth)
    )
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def from_the_box(seed: int, present: int, assumed: int, scheme: Any) -> Any:
    rng = np.random.default_rng(seed)
    truth = BoxPrior(Flow(present), [-2, 1], [0.3, 1.3], [_WEAKEST, 1.5]).sample(1, rng)[0]
    truth[2::3] *= rng.choice([-1, 1], present)
    settings = {"seed": seed, "scheme": scheme, "twin.truth": truth.tolist()}
    counts = {"true_flow.vortices": present, "flow.vortices": assumed}
    return run(Experiment.load("vortex.box", settings | counts))


def box(seeds: range, scheme: str, present: int, counts: list[int]) -> None:
    found = unflagged = counted = 0
    for seed in seeds:
        start = time.process_time()
        result = from_the_box(seed, present, present, scheme)
        seconds, level = time.process_time() - start, judge(result).level
        error = velocity_error(result["mean"].values[-1], result["truth"].values[-1])
        found, unflagged = (
            found + (error < 0.2),
            unflagged + (error >= 0.2 and level == "consistent"),
        )
        runs = [result if n == present else from_the_box(seed, present, n, scheme) for n in counts]
        evidence = np.array(
            [(x["total_log_likelihood"] - result["total_log_likelihood"]) for x in runs]
        )
        counted += bool(counts) and counts[int(np.argmax(evidence))] == present
        print(seed, f"{error:.3f}", level, f"{seconds:.1f} s", *evidence.round(1), flush=True)
    print(f"of {len(seeds)}: {found} found, {unflagged} missed but called consistent")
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
        state = State(0.0, Belief(setup.prior.sample(20, rng)), driven(setup.scheme), rng)
        for cycle in range(1, 12_001):
            now = cycle * 1e-3
            truth = model.constrain(model.forecast(truth, state.time, now, world))
            values = world.normal(operator.observe(truth, now)[0], 0.01)
            state, _ = advance(model, state, Observation(now, values, operator, noise), None, None)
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
    given = parser.parse_args()
    seeds = range(
        given.first, given.first + (given.seeds or (100 if given.study == "five" else 20))
    )
    warnings.simplefilter("ignore", EllidaWarning)
    if given.study == "five":
        five(seeds, given.scheme)
    else:
        box(seeds, given.scheme, given.vortices, [1, 2, 3, 4, 5] if given.study == "count" else [])


if __name__ == "__main__":
    main()
