"""One inversion by pyGIMLi, for the peers' environment: python gimli.py TASK.npz ANSWER.npz

The task holds `electrodes`, `quadrupoles`, `resistances` (frames, readings) with NaN where they are
withheld, and the settings `error` and `lam`. The answer holds `predicted`, `seconds`, and
the last image as ln(resistivity) `logs` at `nodes`.
"""

import sys
import time

import numpy as np
import pygimli as pg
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
    # Boxes between the electrodes of a level grid. pyGIMLi halves them for its solver.
    gap = np.linalg.norm(electrodes[1] - electrodes[0])
    rim, depths = gap * np.array([1, 3, 9, 27]), gap * np.array([0, 0.25, 0.5, 0.9, 1.4, 2, 2.8, 4])
    x, y = (np.r_[a[0] - rim[::-1], a, a[-1] + rim] for a in map(np.unique, electrodes.T[:2]))
    z = -np.r_[depths, depths[-1] + rim[1:]][::-1]
    mesh = pg.createGrid(x=x, y=y, z=z, worldBoundaryMarker=True)
    centres = np.array(mesh.cellCenters())
    inside = (centres > [x[3], y[3], -depths[-1]]) & (centres < [x[-4], y[-4], 0])
    mesh.setCellMarkers(1 + inside.all(axis=1).astype(int))
    return mesh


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
    nodes = np.array(manager.paraDomain.cellCenters())[:, : electrodes.shape[1]]
    return {"predicted": predicted, "nodes": nodes, "logs": np.log(np.array(model))}


if __name__ == "__main__":
    began = time.process_time()
    found = invert(np.load(sys.argv[1]))
    np.savez(sys.argv[2], seconds=time.process_time() - began, **found)
