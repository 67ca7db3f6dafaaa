"""Where work is to run."""

from numbers import Integral

import attrs

from da_core.arrays import brief
from da_core.errors import InputError
from da_core.workers.tasks import Executor


@attrs.frozen
class Place:
    """The checked values of `--workers` and `--scheduler`."""

    workers: int | None = None
    scheduler: str | None = None

    def __attrs_post_init__(self) -> None:
        workers, scheduler = self.workers, self.scheduler
        if workers is not None and scheduler is not None:
            raise InputError("give --workers or --scheduler, and not both.")
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise InputError(
                f"--workers must be a whole number of at least 1, not {brief(workers)}."
            )
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
            raise InputError(
                "--scheduler must be an address such as tcp://127.0.0.1:8786, not "
                f"{brief(scheduler)}."
            )

    def executor(self) -> Executor:
        """The cluster, or else the processes: by default, one for each core."""
        from loky import cpu_count

        from da_core.workers.cluster import Cluster
        from da_core.workers.local import Processes

        if self.scheduler is not None:
            return Cluster(self.scheduler)
        return Processes(int(self.workers or cpu_count()))


HERE = Place()
