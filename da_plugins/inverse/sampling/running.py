"""The chains of a fit, on the run's workers and with its checkpoints."""

import hashlib
import time
from typing import Any

from da_core import Workspace
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.sampling.chains import Chains, Progress, Sample
from da_plugins.inverse.sampling.hamiltonian import walk
from da_plugins.inverse.sampling.target import Target

_WORK_PER_SAVE = 20  # The time between two saves, over that which one takes.


def sampled(found: Fit, workspace: Workspace, seed: int) -> Sample | None:
    """Spends the runs that the fit has left. A resumed run goes on from the last saved segment."""
    target, forward = Target.of(found, workspace.operator), found.problem.forward
    chains = Chains(found, target, workspace.mapper(walk, target), seed)
    # A resumed run has made the same fit again, unless the operator has changed since.
    key = "chains-" + hashlib.sha256(found.point.latent.tobytes()).hexdigest()[:16]
    stored: Any = workspace.kept(key)
    progress, due = chains.start() if stored is None else Progress.restored(stored), 0.0
    for _ in chains.run(progress):
        if (began := time.monotonic()) >= due:
            workspace.keep(key, progress.stored())
            due = began + (1 + _WORK_PER_SAVE) * (time.monotonic() - began)
    forward.spend(progress.spent)
    return chains.sample(progress)
