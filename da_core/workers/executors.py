"""Choosing where tasks run."""

from numbers import Integral

from da_core.arrays import brief
from da_core.errors import InputError
from da_core.workers.cluster import Cluster
from da_core.workers.local import Processes
from da_core.workers.tasks import Executor


def check_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, and not both.")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"--workers must be a whole number of at least 1, not {brief(workers)}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(
            f"--scheduler must be an address such as tcp://127.0.0.1:8786, not {brief(scheduler)}."
        )


def executor_for(workers: int | None, scheduler: str | None) -> Executor:
    """The cluster at `scheduler`, or else `workers` processes: by default, one for each core."""
    from loky import cpu_count

    return Processes(int(workers or cpu_count())) if scheduler is None else Cluster(scheduler)
