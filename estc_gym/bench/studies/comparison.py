"""Several agents on one environment."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from estc_gym import _checks
from estc_gym.bench.planning.arguments import AgentChoice, parse_agents
from estc_gym.bench.planning.catalogue import default_agents
from estc_gym.bench.planning.jobs import Job, Setting, check_number_of_runs
from estc_gym.bench.reporting import canvas, page, plots, tables
from estc_gym.bench.reporting.statistics import summarise
from estc_gym.bench.results.loading import Results
from estc_gym.bench.running import play
from estc_gym.bench.running.runner import Runner


def compare(
    env_id: str,
    agents: Sequence[AgentChoice] | None = None,
    *,
    env_args: dict[str, Any] | None = None,
    runs: int = 10,
    seed: int = 0,
    jobs: int = 1,
    out: str | os.PathLike | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Mean regret with a 95% interval, and time per round, for each agent; best first.

    Run i is a new instance with the seed `seed + i`, on which all agents face the same rounds. An agent is a name, a
    class, "name:key=value,...", or (name or class, {key: value}). `out` receives `summary.csv`, `regret.png` and the
    runs; for a table of data it also gets the report, which names the features that matter.
    """
    seed, runs = _checks.integer("seed", seed, low=0), _checks.integer("runs", runs)
    setting = Setting.of(env_id, env_args or {})
    entrants = parse_agents(agents)
    runner = Runner(f"Agents compared on {env_id}", out, jobs, None, progress, resume=False)
    runner.check_setting(setting, seed)
    entrants = entrants or parse_agents(default_agents(play.environment(setting, seed)))
    if not entrants:
        raise ValueError(f"no agent can play {env_id}: its observation must hold one context for each arm")
    check_number_of_runs(runs * len(entrants))
    for entrant in entrants:
        if reason := runner.refusal(setting, entrant, seed):
            raise ValueError(reason)
    runner.run([Job(setting, entrant, one) for one in range(seed, seed + runs) for entrant in entrants])
    finished = Results(runner.index, runner.records).reported()
    summary = summarise(finished)
    if runner.store is not None and len(finished):
        folder = runner.store.folder
        tables.write_csv(summary, folder / "summary.csv")
        styles = canvas.styles_for(entrant.label for entrant in entrants)
        canvas.save(plots.regret_curves(finished, runner.records, styles), folder / "regret", ["png"])
        if "data" in setting.args:
            page.report(folder)
    return runner.finish(summary)
