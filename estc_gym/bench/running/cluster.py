"""Runs jobs on a Dask cluster."""

import threading
from collections.abc import Callable
from typing import Any

from estc_gym import _checks
from estc_gym.bench.running import shipping
from estc_gym.bench.running.batching import Batch

_PATIENCE = 3.0  # seconds


def on_cluster(batches: list[Batch], scheduler: str, tell: Callable[[str], None]) -> shipping.Outcomes:
    distributed = _checks.import_extra("distributed", "dask")
    with distributed.Client(scheduler, timeout=30, set_as_default=False) as client:
        parcels, finished = shipping.Parcels(queued=1), threading.Event()
        # A setting holds the data. As a task it is sent once and, unlike scattered data, survives a worker's death.
        settings = {one: client.submit(_same, parcels[one]) for one in {jobs[0].setting for jobs in batches}}
        futures = {
            client.submit(shipping.execute, settings[jobs[0].setting], *parcels.task_for(jobs), pure=False): jobs
            for jobs in batches
        }
        watch = threading.Thread(target=_watch_workers, args=(client, scheduler, tell, finished), daemon=True)
        watch.start()
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                jobs = futures.pop(future)
                try:
                    yield jobs, future.result()
                except distributed.KilledWorker as error:  # it ended one worker after another, so the run is at fault
                    yield jobs, [{"error": f"{type(error).__name__}: {error}"}] * len(jobs)
                except Exception as error:
                    cause = f"the cluster failed with {type(error).__name__}: {error}"
                    yield jobs, shipping.engine_fault(cause, len(jobs))
        finally:
            finished.set()
            watch.join(_PATIENCE)


def _same(parcel: Any) -> Any:
    return parcel


def _watch_workers(client: Any, scheduler: str, tell: Callable[[str], None], finished: threading.Event) -> None:
    had_workers = True
    while not finished.wait(_PATIENCE):
        try:
            has_workers = bool(client.nthreads())
        except Exception:  # the scheduler has gone, which the runs themselves will report
            return
        if had_workers and not has_workers:
            tell(f"the scheduler has no workers, so the runs are waiting; start one with: dask worker {scheduler}")
        had_workers = has_workers
