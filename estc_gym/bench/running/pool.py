"""Runs jobs in a pool of processes on this machine."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from agents._support import compiling
from estc_gym.bench.running import shipping
from estc_gym.bench.running.batching import Batch
from estc_gym.bench.running.records import Record

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_DIED = "the worker process died, from a crash in compiled code or for lack of memory"


def usable_cores() -> int:
    """Those that the affinity mask, the container and SLURM allow."""
    from joblib import cpu_count

    allowed = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cpu_count(), max(int(allowed), 1)) if allowed.isdecimal() else cpu_count()


def in_pool(batches: list[Batch], n_processes: int) -> shipping.Outcomes:
    waiting, parcels = deque(batches), shipping.Parcels(sum(map(len, batches)) / n_processes)
    while waiting:
        suspects = yield from _until_a_worker_dies(waiting, min(n_processes, len(waiting)), parcels)
        for jobs in suspects:  # each alone, to find the one that did it
            if (yield from _until_a_worker_dies(deque([jobs]), 1, parcels)):
                yield jobs, [{"error": _DIED}] * len(jobs)


def _until_a_worker_dies(
    waiting: deque[Batch], n_processes: int, parcels: shipping.Parcels
) -> Generator[tuple[Batch, list[Record]], None, list[Batch]]:
    """Takes batches from `waiting`, and returns those that were under way if the pool broke."""
    from joblib.externals.loky import ProcessPoolExecutor

    # loky replaces a worker whose memory has grown, which loses no job.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given to the executor")
    start = {"initializer": _start_worker, "initargs": (os.getpid(), compiling.has_announced())}
    pool = ProcessPoolExecutor(n_processes, **start, env=_ONE_THREAD)
    running: dict[Future, Batch] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * n_processes:
                jobs = waiting[0]
                future = pool.submit(shipping.execute, parcels[jobs[0].setting], *parcels.task_for(jobs))
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                records = future.result()
                yield running.pop(future), records
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=bool(running))
    return list(running.values())


def _start_worker(parent: int, has_announced_compiling: bool) -> None:
    if has_announced_compiling:
        compiling.keep_quiet()
    _follow_parent(parent)


def _follow_parent(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and if the parent is killed outright its workers must not linger."""
    import psutil

    def watch(process: psutil.Process) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()
