"""`invert` on operators it was not tuned on, its cost and memory, and its sampler against NUTS.

python -m benchmarks.studies.static [fields] [cost] [large] [nuts] [--seeds 2] [--peers .peers]

`nuts` needs ELLIDA_DATA, and the peers' environment of `python -m benchmarks --install-peers`.
"""

import argparse
import io
import resource
import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from benchmarks import inverse as check
from da_core import GaussianNoise, GaussianPrior, MatrixOperator, ObservationOperator
from da_plugins.inverse import FieldPrior, invert
from da_plugins.inverse.sampling.diagnostics import effective_size

GRID = (np.mgrid[:16, :16].reshape(2, -1).T + 0.5) / 16


class Absorption(ObservationOperator):
    """The light that passes along fans of rays, through an absorption of exp(state) / 2."""

    points = GRID

    def __init__(self):
        angles = np.linspace(0, np.pi, 8, endpoint=False) + 0.1
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        offsets = (GRID - 0.5) @ normals.T - np.linspace(-0.45, 0.45, 14)[:, None, None]
        self.paths = np.maximum(0, 1 - 16 * np.abs(offsets)).swapaxes(1, 2).reshape(-1, 256) / 32

    def observe(self, ensemble, time):
        return np.exp(-np.exp(ensemble) @ self.paths.T)

    def jacobian(self, ensemble, time):
        return -self.observe(ensemble, time)[..., None] * self.paths * np.exp(ensemble)[:, None]


class Cooling(ObservationOperator):
    """Thermometers in an insulated plate, read at two times. The state is its first temperature."""

    points = GRID

    def __init__(self):
        waves, places = np.arange(16), np.linspace(0.06, 0.94, 8)
        modes = np.cos(np.pi * waves * (np.arange(16)[:, None] + 0.5) / 16)
        read = np.cos(np.pi * waves * places[:, None])
        lines = [
            read * np.exp(-t * (np.pi * waves) ** 2) @ np.linalg.inv(modes) for t in (1e-3, 4e-3)
        ]
        self.matrix = np.vstack([np.kron(line, line) for line in lines])

    def observe(self, ensemble, time):
        return ensemble @ self.matrix.T

    def jacobian(self, ensemble, time):
        return MatrixOperator(self.matrix).jacobian(np.asarray(ensemble), time)


def fields(options):
    for operator in Absorption(), Cooling():
        rows = [row for s in range(options.seeds) for row in check.field_scores(operator, 100 + s)]
        for kind in dict.fromkeys(row[0] for row in rows):
            own = [(*row[1:3], row[3] == "consistent") for row in rows if row[0] == kind]
            text = "{:.2f} of the oracle's error, {:.0%} in the band, {:.0%} consistent"
            print(f"{type(operator).__name__}, {kind}: {text.format(*np.mean(own, axis=0))}")


def cost(options):
    """The CPU time with nothing stated, over that with a fitting prior and the true noise."""
    operator = check.Diffusion(16, check.probes([0.2, 0.5, 0.8]), check.probes(np.arange(1, 7) / 7))
    rng = np.random.default_rng(0)
    invert(MatrixOperator(np.eye(2)), GaussianPrior([0, 0], std=1), [0, 0])  # It compiles.
    for kind, truth in check.fields(GRID, rng):
        clean = operator.observe([truth], 0)[0]
        readings = clean + rng.normal(0, noise := 0.01 * check.rms(clean), len(clean))
        length, std = {"rough": (0.12, 0.5), "smooth": (0.6, 1.2)}.get(kind, (0.2, 1.0))
        known = GaussianPrior(np.zeros(256), cov=std**2 * check.matern(GRID, length))
        seconds = []
        for prior, stated in (FieldPrior(GRID, mean=0.0), None), (known, GaussianNoise(noise)):
            began = time.process_time()
            invert(operator, prior, readings, stated)
            seconds.append(time.process_time() - began)
        print(f"plate, {kind}: {seconds[0]:.1f} s, {seconds[0] / seconds[1]:.1f} times as long")


class Blur(ObservationOperator):
    """32 × 32 averages over a square grid, known only by their products."""

    def __init__(self, side):
        offsets = np.linspace(0, 1, 32)[:, None] - (np.arange(side) + 0.5) / side
        self.weights = np.exp(-((offsets / 0.02) ** 2) / 2) / (0.05 * side)

    def observe(self, ensemble, time):
        return self.linearize(None, time).matmat(np.transpose(ensemble)).T

    def linearize(self, state, time):
        def along_both(matrix):
            def product(columns):
                half = matrix @ columns.reshape(matrix.shape[1], -1)
                return (matrix @ half.reshape(*matrix.shape, -1)).reshape(len(matrix) ** 2, -1)

            return product

        ahead, back = along_both(self.weights), along_both(self.weights.T)
        return LinearOperator(np.square(self.weights.shape), ahead, back, ahead, float, back)


def large(options, side=317):
    rng, operator, began = np.random.default_rng(0), Blur(side), time.process_time()
    truth = gaussian_filter(rng.normal(size=(side, side)), side / 20).ravel()
    truth /= truth.std()
    readings = operator.observe([truth], 0)[0] + rng.normal(0, 0.02, 32**2)
    prior = FieldPrior(np.mgrid[:side, :side].reshape(2, -1).T)
    result = invert(operator, prior, readings, truth=truth)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{side**2:,} unknowns: {peak:.1f} GB, {time.process_time() - began:.0f} s, error "
        f"{float(result['rmse']):.3f}, {float(result['mean_coverage']):.0%} in the band"
    )


def nuts(options):
    """All runs, the warm-up's included, for one effective draw of the typical component."""
    readings = np.loadtxt(check.DATA / "readings.txt")
    problem = GaussianPrior(np.full(64, 4.0), std=2.0), readings, GaussianNoise(std=0.05)
    mode = invert(check.membrane(), *problem)["mean"].values[0]
    operator, python = check.membrane(), options.peers.absolute() / "bin" / "python"
    command = [python, Path(__file__).parents[1] / "nuts.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
        peer.stdin.write(mode.tobytes())
        peer.stdin.flush()
        while np.isfinite(state := np.frombuffer(peer.stdout.read(8 * 64))).all():
            white = (operator.observe([state], 0)[0] - readings) / 0.05
            gradient = operator.linearize(state, 0).rmatvec(white / 0.05) + (state - 4) / 4
            energy = (white @ white + np.sum((state - 4) ** 2) / 4) / 2
            peer.stdin.write(np.append(energy, gradient).tobytes())
            peer.stdin.flush()
        theirs = np.load(io.BytesIO(peer.stdout.read()))
    result = invert(check.membrane(), *problem, max_runs=40_000)
    mean, spread = np.loadtxt(
        check.DATA / "posterior.csv", delimiter=",", skiprows=1, usecols=(1, 2)
    ).T
    ours = int(result["runs"].item()), result["draws"].values
    for name, runs, draws in ("NUTS", operator.runs, theirs), ("invert", *ours):
        sizes = effective_size(draws)
        print(
            f"{name}: {runs:,} runs, {runs / np.median(sizes):.0f} for an effective draw of the "
            f"median component, {runs / sizes.min():.0f} of the worst. Mean off by "
            f"{check.rms((draws.mean(axis=(0, 1)) - mean) / spread):.3f} spreads, ln spread by "
            f"{check.rms(np.log(draws.std(axis=(0, 1)) / spread)):.3f}."
        )


if __name__ == "__main__":
    studies = {each.__name__: each for each in (fields, cost, large, nuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=studies)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--peers", type=Path, default=Path(".peers"))
    arguments = parser.parse_args()
    for part in arguments.parts:
        studies[part](arguments)
