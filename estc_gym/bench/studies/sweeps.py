"""Grids of environments, agents, arguments and seeds, with honest tuning."""

import os
from typing import Any

import numpy as np
import pandas as pd

from agents import registry
from estc_gym.bench.planning.config import Contestant, Sweep, read_config
from estc_gym.bench.planning.identity import describe
from estc_gym.bench.planning.jobs import Entrant, Job, Setting
from estc_gym.bench.results.loading import Results
from estc_gym.bench.running import play
from estc_gym.bench.running.runner import Runner


def sweep(
    config: str | os.PathLike | dict[str, Any],
    out: str | os.PathLike,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run what `out` still lacks of a sweep, given as a TOML file or the same as a dict. Returns `load(out)`.

    If any run crashes the others finish, and then SweepError is raised.
    """
    plan = read_config(config)
    runner = Runner(plan.title, out, jobs, scheduler, progress, resume=True)
    pairs = _playable_pairs(plan, runner)
    trials = {
        position: [
            [Job(setting, entrant, seed, "tune") for seed in plan.tuning_seeds] for _, entrant in one.candidates()
        ]
        for position, (setting, one) in enumerate(pairs)
        if one.tune
    }
    if trials:
        runner.run([job for candidates in trials.values() for own in candidates for job in own])
    reported = []
    for position, (setting, one) in enumerate(pairs):
        entrant = _best(setting, one, trials[position], runner) if one.tune else one.entrant
        reported += [Job(setting, entrant, seed) for seed in plan.seeds if entrant is not None]
    runner.run(reported)
    return runner.finish(Results(runner.index, runner.records).runs())


def _playable_pairs(plan: Sweep, runner: Runner) -> list[tuple[Setting, Contestant]]:
    pairs, seed = [], plan.seeds[0]
    for setting in plan.settings:
        runner.check_setting(setting, seed)
        for one in (one for one in plan.contestants if setting in one.settings):
            reason = next(
                filter(None, (runner.refusal(setting, entrant, seed) for _, entrant in one.candidates())), None
            )
            if reason is None:
                pairs.append((setting, one))
            # Only an agent that cannot play whatever its arguments is skipped, so that a typo is still refused.
            elif (
                not plan.skip_unplayable
                or registry.refusal(one.entrant.factory, play.environment(setting, seed)) is None
            ):
                raise ValueError(reason)
    for one in plan.contestants:
        if not any(one is playing for _, playing in pairs):
            raise ValueError(runner.refusal(one.settings[0], one.candidates()[0][1], seed))
    return pairs


def _best(setting: Setting, one: Contestant, trials: list[list[Job]], runner: Runner) -> Entrant | None:
    """The candidate of least mean regret on the tuning seeds, or of most reward where regret is unknown."""

    def cost(job: Job) -> float:
        record = runner.records.get(job.key)
        return np.inf if record is None else record["regret"][-1] if record["regret"] else -record["reward"][-1]

    costs = [np.mean([cost(job) for job in own]) for own in trials]
    if np.isinf(min(costs)):
        return None
    chosen, entrant = one.candidates()[int(np.argmin(costs))]
    choice = {"chosen": describe(chosen), "grid": describe(one.tune), "seeds": [job.seed for job in trials[0]]}
    runner.index.setdefault("tuning", []).append({"env": setting.label, "agent": entrant.label} | choice)
    return entrant
