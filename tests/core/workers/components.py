"""Components that say where they ran, and fail on request. Workers import this file."""

import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import LinearOperator, splu

from da_core import ObservationOperator, StateSpaceModel


def note(path, event):
    with Path(path).open("a") as log:
        log.write(f"{event} {os.getpid()}\n")


def noted(path, event):
    """The process of each such event."""
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return [int(line.split()[1]) for line in lines if line.split()[0] == event]


class Drift(StateSpaceModel):
    """A member whose second component is one of the numbers below misbehaves."""

    CRASHES, CRASHES_ONCE, RAISES, WARNS = 101.0, 102.0, 103.0, 104.0

    def __init__(self, log, rate=0.9):
        self.log, self.rate = Path(log).absolute(), rate

    def __setstate__(self, state):
        vars(self).update(state)
        note(self.log, "loaded")

    def forecast(self, ensemble, start, stop, rng):
        note(self.log, "forecast")
        order = ensemble[0, 1]
        if order == self.CRASHES or (order == self.CRASHES_ONCE and not noted(self.log, "killed")):
            note(self.log, "killed")
            os.kill(os.getpid(), signal.SIGKILL)
        if order == self.RAISES:
            raise Awkward(1, 2)
        if order == self.WARNS:
            warnings.warn("the mesh is coarse", RuntimeWarning, stacklevel=1)
        return self.rate * ensemble + 0.1 * rng.standard_normal(ensemble.shape)


class Awkward(Exception):
    """Like many a library's, it cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"cells {first} and {second} overlap")


class Solver(ObservationOperator):
    """Reads A⁻¹ sin(x). Each product takes `pause` seconds."""

    def __init__(self, matrix, log, pause=0.0):
        self.factors, self.log, self.pause = splu(csc_array(matrix)), log, pause

    def observe(self, ensemble, time):
        return self.factors.solve(np.sin(ensemble).T).T

    def linearize(self, state, when):
        note(self.log, "linearized")

        def forward(vector):
            time.sleep(self.pause)
            note(self.log, "product")
            return self.factors.solve(np.cos(state) * vector.ravel())

        def backward(vector):
            return np.cos(state) * self.factors.solve(vector.ravel(), "T")

        return LinearOperator(self.factors.shape, forward, backward, dtype=float)
