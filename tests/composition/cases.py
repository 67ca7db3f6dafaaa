"""Experiments on the rig with any set of capabilities, and their exact answers."""

import json

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from tests.composition import rig

CYCLES, LAG, LEAD, PERIOD, NOISE, KICK = 12, 3, 2, 40.0, 0.3, 0.2
PUSH = np.sin(np.arange(1, CYCLES + 1))
OUTPUT = np.array([[2.0, -1.0]])
SCHEMES = {
    "kalman": {"use": "lowrank.kalman"},
    "differences": {"use": "lowrank.kalman"},
    "iterated": {"use": "lowrank.kalman", "iterations": 3},
    "rank": {"use": "lowrank.kalman", "rank": 8},
    "hybrid": {"use": "lowrank.hybrid"},
    "mixture": {"use": "lowrank.mixture", "branches": 2},
    "etkf": {"use": "enkf.etkf"},
}
UNKNOWNS = {
    "force": {"key": "model.force", "std": 0.3},
    "tilt": {"key": "operator.operator.tilt", "std": 0.2},
    "offsets": {"key": "observations.offset", "std": 0.25},
    "gains": {"key": "observations.gain", "std": 0.05, "bounds": [0.0, np.inf]},
    "level": {"key": "observations.noise_std"},
    "kicks": {"key": "model.noise_std", "std": 0.1},
}


def noise(having):
    return NOISE**2 * (0.6 * np.eye(4) + 0.4 if "correlated" in having else np.eye(4))


def readings(having):
    """All readings, and those that the filter should use."""
    rng, state, rows = np.random.default_rng(3), np.array([0.5, -0.5]), []
    for push in PUSH * ("input" in having):
        state = rig.STEP @ state + rig.PUSHED * (0.3 + push)
        state += KICK * rng.normal(size=2) * ("noisy" in having)
        rows.append(rng.multivariate_normal(rig.SENSORS @ state + 0.1 * rig.TILTED, noise(having)))
    whole = np.array(rows)
    if "missing" in having:
        whole[0, 0] = whole[2, 2] = whole[4] = np.nan
    used = whole.copy()
    if having & {"reject", "rejected"}:
        whole[6, 3], used[6, 3] = 15 if "reject" in having else np.nan, np.nan
    if "withhold" in having:
        used[:, 1] = np.nan
    return whole, used


def settings(scheme, having):
    """The experiment, whose readings this writes to the working directory."""
    rows = readings(having)[0]
    if "periodic" in having:
        rows = rows + PERIOD * np.random.default_rng(0).integers(-1, 2, rows.shape)
    table = np.column_stack([np.arange(1, CYCLES + 1), rows, PUSH])[:, : 5 + ("input" in having)]
    header = "time,a,b,c,d" + ",push" * ("input" in having)
    np.savetxt("rows.csv", table, "%.17g", ",", header=header, comments="")
    gauges = {"use": "rig.gauges", "wrap": PERIOD * ("periodic" in having)}
    found = {
        "members": 16,
        "scheme": SCHEMES[scheme],
        "prior": {"use": "rig.standard"},
        "model": {
            "use": "rig.opaque" if scheme == "differences" else "rig.model",
            "noise_std": KICK * ("noisy" in having),
        },
        "operator": {
            "use": "core.periodic-sensors",
            "operator": gauges,
            "sensor_periods": gauges["wrap"],
        },
        "observations": {"file": "rows.csv"},
        "unknowns": {name: table for name, table in UNKNOWNS.items() if name in having},
        "recorders": {},
    }
    extras = {
        "withhold": ("observations", {"withhold": ["b"]}),
        "reject": ("observations", {"reject": 6.0}),
        "student": ("observations", {"heavy_tails": True}),
        "input": ("model", {"push": {"use": "core.column", "name": "push"}}),
        "output": (
            "recorders",
            {"work": {"use": "core.matrix-operator", "matrix": OUTPUT.tolist()}},
        ),
        "forecast": ("recorders", {"next": {"use": "core.forecast", "lead": LEAD, "horizon": 1}}),
    }
    for name in having & extras.keys():
        found[extras[name][0]] |= extras[name][1]
    correlated = {"noise_cov": noise(having).tolist()}
    found["observations"] |= correlated if "correlated" in having else {"noise_std": NOISE}
    if having & {"smooth", "lag"}:
        found["smooth"] = LAG if "lag" in having else "all"
    return found


def exact(having):
    """The result's variables, from the joint Gaussian of all states, parameters and readings.

    Each is a matrix on a vector of a 1 and independent standard normal numbers.
    """
    times = CYCLES + LEAD
    sources = iter(np.eye(9 + 2 * times))
    one = next(sources)

    def drawn(name, count, std):
        return np.array([next(sources) for _ in range(count)]) * std * (name in having or not name)

    state = drawn("", 2, 1.0)
    unknowns = {
        name: mean * one + drawn(name, count, UNKNOWNS[name]["std"])
        for name, count, mean in [("force", 1, 0.2), ("tilt", 1, 0.1), ("offsets", 4, 0.0)]
    }
    states = []
    for push in np.pad(PUSH, (0, LEAD), "edge") * ("input" in having):
        state = rig.STEP @ state + np.outer(rig.PUSHED, unknowns["force"] + push * one)
        states.append(state := state + drawn("noisy", 2, KICK))
    read = [
        rig.SENSORS @ x + np.outer(rig.TILTED, unknowns["tilt"]) + unknowns["offsets"]
        for x in states
    ]
    used = readings(having)[1]

    def joint(known):
        kept = ~np.isnan(values := used[:known].ravel())
        seen = np.concatenate(read[:known])[kept]
        total = seen[:, 1:] @ seen[:, 1:].T + block_diag(*[noise(having)] * known)[kept][:, kept]
        return seen[:, 1:], total, values[kept] - seen[:, 0]

    def moments(mean, spread, quantities, lag=0):
        pairs = []
        for cycle, each in enumerate(quantities):
            seen, total, misses = joint(min(CYCLES, cycle + 1 + lag))
            gain = np.linalg.solve(total, seen @ each[:, 1:].T).T
            left = (each[:, 1:] - gain @ seen) @ each[:, 1:].T
            pairs.append([each[:, 0] + gain @ misses, np.diag(left) ** 0.5])
        return dict(zip((mean, spread), np.swapaxes(pairs, 0, 1).squeeze(), strict=True))

    _, total, misses = joint(CYCLES)
    found = {"total_log_likelihood": multivariate_normal(cov=total).logpdf(misses)}
    series = {"": states[:CYCLES]}
    series |= {f"{name}_": [x] * CYCLES for name, x in unknowns.items() if name in having}
    for name, each in series.items():
        found |= moments(f"{name}mean", f"{name}spread", each)
        if having & {"smooth", "lag"}:
            lag = LAG if "lag" in having else CYCLES
            found |= moments(f"{name}smoothed_mean", f"{name}smoothed_spread", each, lag)
    if "output" in having:
        found |= moments("work", "work_spread", [OUTPUT @ x for x in states[:CYCLES]])
    if "forecast" in having:
        found |= moments("next_mean", "next_spread", states[LEAD:])
        found |= moments("next_readings", "next_readings_spread", read[LEAD:])
        last = moments("next_future_mean", "next_future_spread", states[1 : CYCLES + 1])
        found |= {name: x[-1:] for name, x in last.items()}
    return found


def as_toml(tables):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(x)}" for key, x in value.items()) + "}"
        return json.dumps(value).replace("Infinity", "inf")

    return "\n".join(f"{key} = {text(value)}" for key, value in tables.items())
