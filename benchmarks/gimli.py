"""One inversion by pyGIMLi, for the peers' environment: python gimli.py TASK.npz ANSWER.npz

The task holds `electrodes`, `quadrupoles`, `resistances` (frames, readings) with NaN where they are
withheld, and the settings `error` and `lam`. The answer holds `predicted` and `seconds`.
"""

import sys
import time

import numpy as np
import pygimli as pg
from pygimli import meshtools
from pygimli.physics import ert


def container(electrodes, quadrupoles):
    data = pg.DataContainerERT()
    for position in electrodes:
        data.createSensor(pg.Pos(*position))
    data.resize(len(quadrupoles))
    for name, numbers in zip("abmn", quadrupoles.T, strict=True):
        data[name] = numbers - 1
    data["valid"] = np.ones(len(quadrupoles))
    return data


def mesh_for(data, electrodes):
    if electrodes.shape[1] == 2:
        return ert.createInversionMesh(data, quality=33.6, paraDX=0.5)
    gap = np.linalg.norm(electrodes[1] - electrodes[0])
    outline = meshtools.createParaMeshPLC3D(data, paraDX=gap / 5, paraMaxCellSize=2 * gap**3)
    return meshtools.createMesh(outline, quality=1.4)


def invert(task):
    electrodes, resistances = task["electrodes"], task["resistances"]
    data = container(electrodes, task["quadrupoles"])
    data["k"] = ert.createGeometricFactors(
        data, numerical=bool(np.ptp(electrodes[:, -1])), skipCache=True
    )
    factors = np.abs(data["k"])
    manager, predicted, start = ert.ERTManager(), [], {}
    mesh = mesh_for(data, electrodes)
    for frame in resistances * factors:
        # A row that is withheld has no weight, and a value that says nothing.
        data["rhoa"] = np.nan_to_num(frame, nan=np.nanmedian(frame))
        data["err"] = np.where(np.isnan(frame), 1e3, float(task["error"]))
        first = {} if start else {"mesh": mesh}
        model = manager.invert(data, lam=float(task["lam"]), verbose=False, **first, **start)
        # As in TimelapseERT, the first frame's model is the reference for the later ones.
        start = start or {"startModel": model.copy(), "isReference": True}
        predicted.append(np.log(np.abs(manager.inv.response) / factors))
    return predicted


if __name__ == "__main__":
    began = time.process_time()
    readings = invert(np.load(sys.argv[1]))
    np.savez(sys.argv[2], predicted=readings, seconds=time.process_time() - began)
