"""Grids of environments, agents, arguments and seeds, with honest tuning."""

import os
from typing import Any

import pandas as pd

from agents import registry
from estc_gym.bench.planning.config import Contestant, Sweep, read_config
from estc_gym.bench.planning.jobs import Job, Setting
from estc_gym.bench.planning.seeding import keeping_global_generators
from estc_gym.bench.results.loading import Results
from estc_gym.bench.running import play
from estc_gym.bench.running.runner import Runner
from estc_gym.bench.studies.tuning import Search, run_searches


@keeping_global_generators()
def sweep(
    config: str | os.PathLike | dict[str, Any],
    out: str | os.PathLike,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    tune: bool = False,
) -> pd.DataFrame:
    """Run what `out` still lacks of a sweep, given as a TOML file or the same as a dict. Returns `load(out)`.

    `tune` tunes each agent on its class's `grid`, unless its entry has a `tune` of its own.
    If any run crashes the others finish, and then SweepError is raised.

    Args:
        config: The file's path, or the dict.
        jobs: The number of processes, or -1 for all cores.
        scheduler: The address of a Dask scheduler to run on.
        progress: Whether to show a progress bar and notes on stderr.

    Examples:
        >>> envs = [{"id": "LassoBandit-v0", "args": {"horizon": 20}, "grid": {"dim": [5, 10]}}]
        >>> runs = sweep({"seeds": 2, "envs": envs, "agents": [{"id": "random"}]}, "results/example", progress=False)
        >>> sorted(runs["env.dim"].tolist())
        [5, 5, 10, 10]
    """
    plan = read_config(config, tune)
    runner = Runner(plan.title, out, jobs, scheduler, progress, resume=True)
    pairs = _playable_pairs(plan, runner)
    searches = {
        position: Search(setting, one.entrant, one.tune, plan.tuning_seeds, one.is_exhaustive)
        for position, (setting, one) in enumerate(pairs)
        if one.tune
    }
    run_searches(list(searches.values()), runner)
    reported = []
    for position, (setting, one) in enumerate(pairs):
        entrant = searches[position].tuned if one.tune else one.entrant
        if entrant is not None or not one.is_exhaustive:
            reported += [Job(setting, entrant or one.entrant, seed) for seed in plan.seeds]
    runner.run(reported)
    return runner.finish(Results(runner.index, runner.records).runs())


def _playable_pairs(plan: Sweep, runner: Runner) -> list[tuple[Setting, Contestant]]:
    pairs, seed = [], plan.seeds[0]
    for setting in plan.settings:
        runner.check_setting(setting, seed)
        for one in (one for one in plan.contestants if setting in one.settings):
            reason = next(filter(None, (runner.refusal(setting, entrant, seed) for entrant in one.candidates())), None)
            if reason is None:
                pairs.append((setting, one))
            # Only an agent that cannot play whatever its arguments is skipped, so that a typo is still refused.
            elif (
                not plan.skip_unplayable
                or registry.refusal(one.entrant.factory, play.environment_for(setting, one.entrant, seed)) is None
            ):
                raise ValueError(reason)
    for one in plan.contestants:
        if not any(one is playing for _, playing in pairs):
            raise ValueError(runner.refusal(one.settings[0], one.candidates()[0], seed))
    return pairs
