"""A small PEST set-up whose model is linear in the transformed parameters."""

from pathlib import Path

import numpy as np

PARAMETERS = """\
k      log    factor    10     0.1    1000   g  1  0  1
rch    none   relative  2      -2     4      g  -2 5  1
k_tied tied   factor    30     0.1    1000   g  1  0  1
s      none   relative  0.5    0      1      g  1  0  1
depth  fixed  factor    7      1      10     g  3  1  1
k_tied k"""
OBSERVATIONS = """\
h1    3.6   10  heads
h2    5.1   5   heads
flow  24.0  2   flows
later 0     0   flows"""
EQUATION = "pi1 1.0 * log(k) - 2.0 * s = 0.4 4.0 regul"
MODEL = r"""
{ v[$1] = $2 }
END {
  k = log(v["k"]) / log(10); t = log(v["kt"]) / log(10)
  print v["k"], v["rch"], v["s"] >> ENVIRON["CASE_LOG"]
  printf "HEADS\n %.10g %.10g\n", k + v["rch"], 2 * t + v["s"] > "model.out"
  printf "flow=%.10g,%.10g\n", v["depth"] + v["rch"] - v["s"], k - 3 * v["s"] > "model.out"
}
"""
# For the state (log10 k, rch, s): the readings, the equation and the forecast.
SLOPES = np.array([[1, -2, 0], [2, 0, 1], [0, -2, -1], [1, 0, -2], [1, 0, -3]])
CONSTANTS = np.array([5, 2 * np.log10(3), 27, 0, 0])
VALUES, WEIGHTS = np.array([3.6, 5.1, 24.0, 0.4]), np.array([10, 5, 2, 4])
START, LOWER, UPPER = np.array([[1, 2, 0.5], [-1, -2, 0], [3, 4, 1]])


def write(version=1, width=14):
    """Writes it to the working directory. The second version is pyemu's rewriting of the first."""
    names = {"k": "k", "rch": "rch", "kt": "k_tied", "s": "s", "depth": "depth"}
    fields = "".join(f"{key} ~{name:^{width - 2}}~\n" for key, name in names.items())
    Path("model.tpl").write_text(f"ptf ~\n{fields}")
    Path("model.ins").write_text("pif @\n@HEADS@\nl1 !h1! !h2!\n@flow=@ !flow! @,@ !later!\n")
    Path("model.awk").write_text(MODEL)
    text = f"""pcf
* control data
restart estimation
5 4 1 1 3
1 1 single point 1 0 0
10.0 -3.0 0.3 0.03 10
10.0 10.0 0.001
0.1
30 0.005 4 4 0.005 4
1 1 1
* parameter groups
g relative 0.01 0.0 switch 2.0 parabolic
* parameter data
{PARAMETERS}
* observation groups
heads
flows
regul
* observation data
{OBSERVATIONS}
* model command line
CASE_LOG='{Path("../runs.txt").resolve()}' awk -f model.awk model.in
* model input/output
model.tpl model.in
model.ins model.out
* prior information
{EQUATION}
"""
    Path("case.pst").write_text(text)
    if version == 2:
        import pyemu

        Path("case.pst").write_text(text.replace("k_tied", "k_tyed"))  # pyemu trips on that name.
        pyemu.Pst("case.pst").write("case.pst", version=2)
        edit("case.par_data.csv", "k_tyed", "k_tied")
    return Path("case.pst")


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def runs():
    """What the model got for k, rch and s in each run."""
    return np.loadtxt("../runs.txt", ndmin=2) if Path("../runs.txt").exists() else np.empty((0, 3))


def exact(cov=None):
    """Draws of the posterior, by rejection."""
    before = np.diag((4 / (UPPER - LOWER)) ** 2) if cov is None else np.linalg.inv(cov)
    rows = SLOPES[:4] * WEIGHTS[:, None]
    after = np.linalg.inv(before + rows.T @ rows)
    mean = after @ (before @ START + rows.T @ ((VALUES - CONSTANTS[:4]) * WEIGHTS))
    draws = np.random.default_rng(0).multivariate_normal(mean, after, 200_000)
    return draws[((draws > LOWER) & (draws < UPPER)).all(axis=1)]
