"""Several agents on one environment."""

import itertools
import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

import pandas as pd

from agents import Agent
from estc_gym import _checks
from estc_gym.bench.planning.arguments import AgentChoice, parse_agents
from estc_gym.bench.planning.catalogue import default_agents
from estc_gym.bench.planning.grids import TUNING_SEEDS, grids_for
from estc_gym.bench.planning.jobs import Entrant, Job, Setting, check_number_of_runs
from estc_gym.bench.planning.seeding import keeping_global_generators
from estc_gym.bench.reporting import canvas, page, plots, tables
from estc_gym.bench.reporting.statistics import summarise
from estc_gym.bench.results.loading import Results
from estc_gym.bench.running import adapting, play
from estc_gym.bench.running.runner import Runner
from estc_gym.bench.studies import stopping
from estc_gym.bench.studies.tuning import tuned


@keeping_global_generators()
def compare(
    env_id: str | Callable[..., Any],
    agents: Sequence[AgentChoice] | None = None,
    *,
    env_args: dict[str, Any] | None = None,
    runs: int | Literal["auto"] = 10,
    seed: int = 0,
    jobs: int = 1,
    out: str | os.PathLike | None = None,
    progress: bool = False,
    tune: bool | dict[str, Any] = False,
    metrics: Sequence[str | Callable[..., float]] = (),
) -> pd.DataFrame:
    """Mean regret with a 95% interval, the median and the worst run, and time per round, for each agent; best first.

    Run i is a new instance with the seed `seed + i`, on which all agents face the same rounds. An agent is a name, a
    class, "name:key=value,...", or (name or class, {key: value}). It may also be an object with Stable-Baselines3's
    `predict` or such a model's file, which plays frozen; or an object with `act` and `update`, which each run copies.

    `out` receives `summary.csv`, `regret.png` and the runs; for a table of data it also gets the report, which names
    the features that matter.

    Args:
        env_id: An environment's id, "module:Class", or the class itself.
        tune: Tune each agent on its class's `grid`, on other seeds. A dict from agents to grids replaces theirs.
        metrics: Further measures, each of which adds columns: "estimation_error", "support_precision",
            "support_recall", "optimal_share", "simple_regret", "messages", "task_regret", a key of `info`, or a
            function of (env, agent).
        runs: The number of seeds. "auto" doubles it from 10 until the ranking is settled, its remaining gaps are too
            small to matter, or there are 320; the first row's `note` says which.
        env_args: The environment's arguments.
        jobs: The number of processes, or -1 for all cores.
        progress: Whether to show a progress bar and notes on stderr.

    Examples:
        >>> summary = compare("LassoBandit-v0", ["random", "linucb"], env_args={"dim": 10, "horizon": 100}, runs=2)
        >>> summary["agent"].tolist()
        ['linucb', 'random']
    """
    seed = _checks.integer("seed", seed, low=0)
    is_auto = isinstance(runs, str) and runs == "auto"
    most_runs = stopping.LOOKS[-1] if is_auto else _checks.integer("runs", runs)
    setting = Setting.of(env_id, env_args or {}, metrics=metrics)
    entrants = parse_agents(agents)
    runner = Runner(f"Agents compared on {setting.label}", out, jobs, None, progress, resume=False)
    runner.check_setting(setting, seed)
    entrants = entrants or parse_agents(default_agents(adapting.adapted(play.environment(setting, seed), Agent)))
    if not entrants:
        raise ValueError(f"no agent can play {setting.label}: its observation must hold one context for each arm")
    check_number_of_runs(most_runs * len(entrants))
    for entrant in entrants:
        if reason := runner.refusal(setting, entrant, seed):
            raise ValueError(reason)
    if tune and seed < TUNING_SEEDS.stop and seed + most_runs > TUNING_SEEDS.start:
        raise ValueError(f"the seeds from {TUNING_SEEDS.start:,} are for tuning, and cannot be reported too")
    grids = grids_for(entrants, tune)
    entrants = tuned([(setting, *pair) for pair in zip(entrants, grids, strict=True)], runner)
    if is_auto:
        _play_until_settled(setting, entrants, seed, runner)
    else:
        runner.run([Job(setting, entrant, one) for one in range(seed, seed + most_runs) for entrant in entrants])
    finished = Results(runner.index, runner.records).reported()
    summary = summarise(finished)
    if runner.store is not None and len(finished):
        folder = runner.store.folder
        tables.write_csv(summary, folder / "summary.csv")
        styles = canvas.styles_for(entrant.label for entrant in entrants)
        canvas.save(plots.regret_curves(finished, runner.records, styles), folder / "regret", ["png"])
        for position, metric in enumerate(setting.metrics, start=1):
            name = metric if metric.isidentifier() else f"metric-{position}"
            canvas.save(plots.metric_curves(finished, runner.records, styles, metric), folder / name, ["png"])
        if "data" in setting.args:
            page.report(folder)
    return runner.finish(summary)


def _play_until_settled(setting: Setting, entrants: list[Entrant], seed: int, runner: Runner) -> None:
    runner.index["n_looks"] = len(stopping.LOOKS)
    for first, end in itertools.pairwise([0, *stopping.LOOKS]):
        runner.run([Job(setting, entrant, seed + one) for one in range(first, end) for entrant in entrants])
        if runner.index["failures"]:
            runner.note_stop(f"stopped after {end} runs, as some crashed")
            return
        verdict = stopping.verdict_on(Results(runner.index, runner.records).reported())
        if not verdict.undecided:
            break
    runner.note_stop(stopping.reason_for(verdict, end))
