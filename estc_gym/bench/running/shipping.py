"""Sends a batch of jobs to another process, and plays it there."""

import threading
import traceback
from collections.abc import Generator
from typing import Any, NamedTuple

import cloudpickle

from estc_gym.bench.planning.code import local_modules, own_code
from estc_gym.bench.planning.jobs import Entrant, Setting
from estc_gym.bench.planning.seeding import keeping_global_generators
from estc_gym.bench.running import batch
from estc_gym.bench.running.batching import Batch
from estc_gym.bench.running.records import Record

Outcomes = Generator[tuple[Batch, list[Record]], None, None]
_one_at_a_time = threading.Lock()


class Order(NamedTuple):
    code: dict[str, str]  # what the run will be filed under
    queued: float


class Parcels(dict):
    """Settings and entrants, each packed once. What cannot be packed becomes the reason, as text."""

    def __init__(self, queued: float) -> None:
        self.order = Order(own_code(), queued)

    def task_for(self, jobs: Batch) -> tuple[Any, ...]:
        """The arguments of `execute` that follow the setting."""
        return self[jobs[0].entrant], [job.seed for job in jobs], self.order

    def __missing__(self, thing: Setting | Entrant) -> bytes | str:
        creators = (
            [thing.spec.entry_point, *thing.metrics.values()]
            if isinstance(thing, Setting)
            else [getattr(thing.factory, "kind", None), thing.factory, *thing.parts]
        )
        own = [module for part in (*creators, *thing.args.values()) for module in local_modules(part)]
        # A worker may lack the user's modules, so their code goes along; unless it holds a lock or the like.
        for modules in (own, []):
            try:
                self[thing] = _pickled(thing, modules)
                break
            except Exception as error:
                self[thing] = f"{thing.label} cannot be sent to a worker, so run it with one job: {error}"
        return self[thing]


def _pickled(thing: Any, by_value: list[Any]) -> bytes:
    modules = {one for one in by_value if one.__name__ not in cloudpickle.list_registry_pickle_by_value()}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def engine_fault(cause: str, n_runs: int) -> list[Record]:
    """Runs that failed through no fault of their agent's."""
    return [{"error": cause, "is_engine_fault": True}] * n_runs


def execute(setting: bytes | str, entrant: bytes | str, seeds: list[int], order: Order) -> list[Record]:
    if isinstance(setting, str) or isinstance(entrant, str):
        return engine_fault(str(setting if isinstance(setting, str) else entrant), len(seeds))
    if (here := own_code()) != order.code:
        versions = f"the worker has estc-gym {here['estc_gym']}, with other code than this {order.code['estc_gym']}"
        return engine_fault(f"{versions}; install the same on both sides, and restart them", len(seeds))
    # Thread limits, warning filters and the cached table belong to the process, and Dask workers may have threads.
    with _one_at_a_time, keeping_global_generators():
        try:
            unpacked = cloudpickle.loads(setting), cloudpickle.loads(entrant)
        except Exception:
            return engine_fault(traceback.format_exc(), len(seeds))
        return batch.execute(*unpacked, seeds, order.queued)
