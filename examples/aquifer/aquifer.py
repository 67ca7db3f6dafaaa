"""An aquifer's conductivity from pumping tests, through MODFLOW 6.

ellida run aquifer.toml --plugin aquifer.py --figure aquifer.png
"""

import shutil
import tempfile
import weakref
from pathlib import Path

import flopy
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator
from scipy.spatial.distance import cdist

from da_core import ExternalOperator, GaussianPrior, InputError, hookimpl, plots

CELLS, WIDTH = 24, 20.0  # The aquifer is a square of 24 × 24 cells, each 20 m wide.
THICKNESS, RIVER = 10.0, 30.0  # In m. Its edge is held at the river's head.

# Wells as (row, column), counted from the north-west corner.
PUMPS = {"A": (6, 6), "B": (6, 17), "C": (12, 12), "D": (17, 6), "E": (17, 17)}
PIEZOMETERS = [
    *[(9, 8), (3, 4), (3, 10), (3, 15), (4, 20)],
    *[(8, 14), (9, 3), (6, 11), (10, 20), (12, 6)],
    *[(15, 15), (12, 17), (15, 3), (14, 9), (15, 20)],
    *[(18, 10), (20, 4), (20, 9), (20, 14), (20, 20)],
]

# MODFLOW writes a row of heads for each test, after a header and the time.
SCRIPT = 'set -e; "$0"; tail -n +2 heads.csv | cut -d, -f2- > output.txt'


def field(conductivity: float = 10.0, std: float = 1.0, length: float = 150.0) -> GaussianPrior:
    """ln K in each cell, with K in m/day and a Matérn 5/2 covariance of this length in m."""
    cells = WIDTH * np.indices((CELLS, CELLS)).reshape(2, -1).T
    apart = np.sqrt(5) * cdist(cells, cells) / length
    covariance = std**2 * (1 + apart + apart**2 / 3) * np.exp(-apart)
    return GaussianPrior(np.full(CELLS**2, np.log(conductivity)), cov=covariance)


def pumping_tests(
    prior: GaussianPrior, modes: int = 30, rate: float = 500.0, program: str = "mf6"
) -> ExternalOperator:
    """The steady head at each piezometer, while each pump in turn draws `rate` m³/day.

    A Jacobian costs one run for each of the prior's leading `modes`.
    """
    if (found := shutil.which(program)) is None:
        raise InputError(
            f"there is no program {program!r}. Install MODFLOW 6, which conda-forge has as "
            "modflow6, or set operator.program to its path."
        )
    steps = 0.01 * leading_modes(prior, modes)
    # In the working directory, which a cluster's machines are more likely to share than /tmp.
    template = Path(tempfile.mkdtemp(prefix=".modflow-", dir=Path.cwd()))
    write_template(template, rate)
    operator = ExternalOperator(
        ["sh", "-c", SCRIPT, Path(found)],
        timeout=60,
        template=template,
        sensor_names=[f"{pump}{n}" for pump in PUMPS for n in range(1, len(PIEZOMETERS) + 1)],
        sensor_units=["m"] * len(PUMPS) * len(PIEZOMETERS),
        step=steps,
    )
    weakref.finalize(operator, shutil.rmtree, template, ignore_errors=True)
    return operator


def leading_modes(prior: GaussianPrior, count: int) -> np.ndarray:
    """The directions of the largest variance, as rows of length 1."""
    if not 1 <= count <= CELLS**2:
        raise InputError(f"modes must be from 1 to {CELLS**2}, not {count}.")
    return np.linalg.eigh(prior.cov).eigenvectors.T[-count:]


def write_template(folder: Path, rate: float) -> None:
    """MODFLOW's input, in which each run fills in its conductivities."""
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0, write_headers=False)
    flopy.mf6.ModflowTdis(simulation, nper=len(PUMPS), perioddata=[(1.0, 1, 1.0)] * len(PUMPS))
    # Differences of heads need a solver that converges far below them.
    flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-8, inner_dvclose=1e-9, inner_maximum=200)
    model = flopy.mf6.ModflowGwf(simulation, modelname="aquifer")
    flopy.mf6.ModflowGwfdis(model, nrow=CELLS, ncol=CELLS, delr=WIDTH, delc=WIDTH, top=THICKNESS)
    flopy.mf6.ModflowGwfic(model, strt=RIVER)
    flopy.mf6.ModflowGwfnpf(model, k={"filename": "k.txt"})
    edge = [cell for cell in np.ndindex(CELLS, CELLS) if {0, CELLS - 1} & set(cell)]
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[[(0, *cell), RIVER] for cell in edge])
    tests = {test: [[(0, *cell), -rate]] for test, cell in enumerate(PUMPS.values())}
    flopy.mf6.ModflowGwfwel(model, stress_period_data=tests)
    heads = [(f"p{n}", "head", (0, *cell)) for n, cell in enumerate(PIEZOMETERS, 1)]
    flopy.mf6.ModflowUtlobs(model, digits=12, continuous={"heads.csv": heads})
    simulation.write_simulation(silent=True)
    (folder / "k.txt.ellida").write_text("{% for x in state %}{{ exp(x) }}\n{% endfor %}")


def maps(result):
    """The true field if there is one, the estimate, and its uncertainty."""
    if result.sizes["state"] != CELLS**2:
        return None
    last = result.isel(time=-1)
    fields = {"True field": last.get("truth"), "Estimate": last["mean"]}
    fields = {title: np.exp(ln_k) for title, ln_k in fields.items() if ln_k is not None}
    figure, axes = plots.subplots(1, len(fields) + 1, (3.2 * len(fields) + 4.2, 3.7), sharey=True)
    scale = LogNorm(np.min([*fields.values()]), np.max([*fields.values()]))
    for ax, (title, values) in zip(axes, fields.items(), strict=False):
        image = draw(ax, title, values, last, norm=scale, cmap=plots.SEQUENTIAL)
    ticks = {"ticks": LogLocator(subs=(1, 2, 5)), "format": "%g"}
    bar = figure.colorbar(image, ax=axes[:-1], label="conductivity K (m/day)", shrink=0.85, **ticks)
    bar.minorticks_off()
    image = draw(axes[-1], "Uncertainty", last["spread"], last, vmin=0, cmap="Oranges")
    figure.colorbar(image, ax=axes[-1], label="standard deviation of ln K", shrink=0.85)
    axes[0].set_ylabel("north (m)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def draw(ax, title, values, last, **colours):
    side = CELLS * WIDTH
    image = ax.imshow(values.values.reshape(CELLS, CELLS), extent=(0, side, 0, side), **colours)
    withheld = np.zeros(len(PIEZOMETERS), bool)
    if "withheld" in last:
        withheld = last["withheld"].values.reshape(len(PUMPS), -1).all(axis=0)
    wells = {
        "pump": ([*PUMPS.values()], "^", "black"),
        "piezometer": (np.array(PIEZOMETERS)[~withheld], "o", "white"),
        "withheld piezometer": (np.array(PIEZOMETERS)[withheld], "s", plots.PALETTE[5]),
    }
    for label, (cells, marker, colour) in wells.items():
        if len(cells):
            south, east = WIDTH * (np.transpose(cells) + 0.5)
            ax.scatter(east, side - south, 24, colour, marker=marker, ec="black", label=label)
    ax.set(title=title, xlabel="east (m)")
    ax.grid(visible=False)
    return image


@hookimpl
def ellida_components():
    return {"field": field, "pumping-tests": pumping_tests}


@hookimpl
def ellida_figures():
    return {"maps": maps}
