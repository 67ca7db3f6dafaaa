"""The drawdown round a pumped well in a confined aquifer, by Theis's solution."""

import math
from pathlib import Path

transmissivity, storativity, rate = (
    float(line.split()[1]) for line in Path("theis.in").read_text().splitlines()
)


def drawdown(metres, days):
    u = metres**2 * storativity / (4 * transmissivity * days)
    # The well function, as the integral of exp(-u e^s) over s.
    steps = (math.exp(-u * math.exp(0.02 * (k + 0.5))) for k in range(1500))
    return rate / (4 * math.pi * transmissivity) * 0.02 * sum(steps)


times = 0.02, 0.05, 0.1, 0.2, 0.5, 1, 30
rows = (f"{days:6.2f} {drawdown(30, days):8.3f} {drawdown(120, days):8.3f}\n" for days in times)
Path("theis.out").write_text("  DAYS     NEAR      FAR\n" + "".join(rows))
