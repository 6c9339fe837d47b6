"""Which jobs are played together."""

import math
import warnings
from typing import Any

import numpy as np

from agents.batch_players import plays_batches
from agents.batches.stacking import has_fast_path, members_of, will_stack
from estc_gym.bench.planning import seeding
from estc_gym.bench.planning.jobs import Job
from estc_gym.bench.planning.trained import Trained
from estc_gym.bench.running import play
from estc_gym.envs import ENV_IDS
from estc_gym.envs.base import BanditEnv

#: Jobs that differ only in their seeds. Most have a single one.
Batch = tuple[Job, ...]

_FEWEST_STACKED = 5  # copies, below which NumPy's calls cost more than they save
_MOST_RUNS = 256
_MOST_BYTES = 2**27  # of the environments and the agents
_MOST_AGENT_BYTES = 2**19  # of one copy; a larger one's time is all arithmetic
_MOST_ENTRIES = 2**13  # of an observation, likewise
#: The rounds of all runs in a batch, each counted by its observation's entries plus a constant. It bounds both the
#: memory of their regrets, and the work that is lost if the process is killed.
_MOST_WORK, _WORK_OF_A_ROUND = 2**31, 256
_USUAL_HORIZON = 1000


def batches_of(jobs: list[Job], n_processes: int) -> list[Batch]:
    """In the order of their first jobs."""
    groups: dict[tuple[Any, Any], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.setting, job.entrant), []).append(job)
    batches = [batch for group in groups.values() for batch in _cut(group, math.ceil(n_processes / len(groups)))]
    places = {job: place for place, job in enumerate(jobs)}
    return sorted(batches, key=lambda batch: places[batch[0]])


def _cut(group: list[Job], n_processes: int) -> list[Batch]:
    factory = group[0].entrant.factory
    fewest = _FEWEST_STACKED if has_fast_path(factory) else 2
    most = _most_runs(group[0]) if len(group) >= fewest else 1
    if most < fewest:
        return [(job,) for job in group]
    if plays_batches(factory):  # its runs may depend on the batch, which must therefore not depend on the processes
        return [tuple(group[at : at + most]) for at in range(0, len(group), most)]
    count = max(math.ceil(len(group) / most), min(n_processes, len(group) // fewest))
    return [tuple(group[at] for at in part) for part in np.array_split(np.arange(len(group)), count)]


def _most_runs(job: Job) -> int:
    factory, args = job.entrant.factory, job.entrant.args
    is_frozen = isinstance(factory, Trained) and factory.is_frozen
    if is_frozen and args.get("deterministic") not in (None, True):
        return 1
    if any(job.setting.metrics.values()):  # a user's function may remember its last call, or read any attribute
        return 1
    if "task_regret" in job.setting.metrics:
        return 1
    if not (is_frozen or has_fast_path(factory) or plays_batches(factory)):
        return 1
    try:
        with warnings.catch_warnings(action="ignore"), seeding.keeping_global_generators():
            return _most_that_fit(job)
    except Exception:  # its runs will report it
        return 1


def _most_that_fit(job: Job) -> int:
    factory, env = job.entrant.factory, play.environment_for(job.setting, job.entrant, job.seed)
    core = env.unwrapped
    is_shared = getattr(core, "is_reusable", False)
    # Only a BanditEnv promises that its copies are independent, and only our tables that they can share their data.
    if not (isinstance(core, BanditEnv) or plays_batches(factory)) or (is_shared and job.setting.id not in ENV_IDS):
        return 1
    agent_bytes = 0
    if has_fast_path(factory):
        agent = job.entrant.make(env, job.seed)
        agent_bytes = sum(_bytes_in(getattr(one, "_model", None)) for one in members_of(agent))
        if not will_stack(agent) or agent_bytes > _MOST_AGENT_BYTES:
            return 1
    contexts = env.reset(seed=job.seed)[0]
    entries = sum(map(np.size, contexts.values())) if isinstance(contexts, dict) else np.size(contexts)
    if has_fast_path(factory) and entries > _MOST_ENTRIES:
        return 1
    work = (play.horizon_of(env) or _USUAL_HORIZON) * (entries + _WORK_OF_A_ROUND)
    n_bytes = 2 * (_bytes_in(core) + agent_bytes) + 32 * entries  # a batch has a stacked copy of each
    return int(min(_MOST_RUNS, _MOST_WORK // work, _MOST_BYTES // n_bytes))


def _bytes_in(owner: Any) -> int:
    return sum(one.nbytes for one in getattr(owner, "__dict__", {}).values() if isinstance(one, np.ndarray))
