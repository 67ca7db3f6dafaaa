"""Images by pyEIT, for the peers' environment: python eit.py TASK.npz ANSWER.npz

The task holds `changes` (frames, channels) of ln |voltage|, each channel's adjacent `drive` and
`pair`, and which are `kept`. For each of its settings, the answer holds the `images` on its cells
and the `predicted` changes. It also has the cells' `points` and `areas`, and the `electrodes`.
"""

import itertools
import sys

import numpy as np
from pyeit import mesh
from pyeit.eit import jac, protocol


def images(task):
    body, pattern = mesh.create(16, h0=0.1), protocol.create(16, 1, 1, "std")
    solver = jac.JAC(body, pattern)
    solver.setup(perm=1.0)
    pairs = [(drive, m) for drive, rows in enumerate(pattern.meas_mat) for _, m in rows]
    rows = [pairs.index(pair) for pair in zip(task["drive"], task["pair"], strict=True)]
    # Its Jacobian is that of the voltages' fall.
    jacobian, kept, found = -(solver.J / solver.v0[:, None])[rows], task["kept"], []
    for power, weight in itertools.product((0.0, 0.5, 1.0), 10.0 ** np.arange(-5, 2)):
        found.append(task["changes"][:, kept] @ solver._compute_h(jacobian[kept], power, weight).T)
    corners = body.node[body.element, :2]
    return {
        "images": np.array(found),
        "predicted": np.array(found) @ jacobian.T,
        "points": corners.mean(axis=1),
        "areas": np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])),
        "electrodes": body.node[body.el_pos, :2],
    }


if __name__ == "__main__":
    np.savez(sys.argv[2], **images(np.load(sys.argv[1])))
