"""Compare a global and a localized filter on Lorenz 96, with only 10 members."""

from da_core import Experiment, plots, run
from da_plugins.enkf import ETKF, LETKF

schemes = {"ETKF": ETKF(inflation=1.04), "LETKF": LETKF(localization=7.0, inflation=1.04)}
settings = {"members": 10, "twin.stop": 20.0, "window": [10.0, 20.0]}
ax, errors = plots.axes(), {}
for name, scheme in schemes.items():
    result = run(Experiment.load("lorenz.l96", settings | {"scheme": scheme}))
    ax.semilogy(result["time"], result["error"], label=name)
    errors[name] = float(result["rmse"])

assert errors["LETKF"] < 0.3 < errors["ETKF"]
ax.set(xlabel="time", ylabel="RMS error")
ax.legend()
ax.figure.savefig("localization.png")
