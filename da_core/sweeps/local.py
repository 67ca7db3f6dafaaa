"""Running a sweep's runs on this machine's processes."""

import queue
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from da_core.experiments.experiment import Experiment
from da_core.sweeps.folder import Key
from da_core.sweeps.task import Outcome, Worker


def outcomes(
    runs: Iterable[tuple[Key, Experiment]], keep_results: bool, processes: int
) -> Generator[tuple[Key, Outcome], None, None]:
    """Each run's outcome, as it finishes."""
    workers = [Worker() for _ in range(processes)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def attend(key: Key, experiment: Experiment) -> tuple[Key, Outcome]:
        worker = idle.get()
        try:
            return key, worker.run(experiment, keep_results)
        finally:
            idle.put(worker)

    waiting = iter(runs)
    running: set[Future[tuple[Key, Outcome]]] = set()
    with ThreadPoolExecutor(processes) as threads:
        try:
            while True:
                room = 2 * processes - len(running)
                running |= {threads.submit(attend, *run) for run in islice(waiting, room)}
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            for future in running:
                future.cancel()
            for worker in workers:
                worker.stop()
