"""Running a sweep's runs on a Dask cluster."""

import logging
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from da_core.errors import EllidaError, InputError
from da_core.experiments.experiment import Experiment
from da_core.sweeps.folder import Key
from da_core.sweeps.task import Outcome, failure, run_on_cluster

_CONNECT_SECONDS = 10
_RUNS_IN_FLIGHT = 5000


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In Ellida's checkout, run: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    if not client.nthreads():
        logging.getLogger("ellida").warning("Waiting for workers to join %s.", address)
    return client


def outcomes(
    runs: Iterable[tuple[Key, Experiment]], keep_results: bool, client: Any
) -> Generator[tuple[Key, Outcome], None, None]:
    """Each run's outcome, as it finishes."""
    from distributed import KilledWorker, as_completed

    waiting, keys = iter(runs), {}
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for key, experiment in islice(waiting, count):
            future = client.submit(run_on_cluster, experiment, keep_results, pure=False)
            keys[future.key] = key
            finished.add(future)

    submit(_RUNS_IN_FLIGHT)
    for future in finished:
        try:
            outcome = future.result()
        except KilledWorker as error:
            outcome = failure(f"the run killed {error.allowed_failures + 1} Dask workers in turn")
        except (CancelledError, OSError, ImportError) as error:
            raise EllidaError(
                f"the cluster could not do a run ({type(error).__name__}: {error}). Check that it "
                "is up and has the same packages, and repeat the command to do what is missing."
            ) from None
        yield keys.pop(future.key), outcome
        future.release()
        submit(1)
