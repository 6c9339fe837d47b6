"""What the benchmarks share."""

import sys
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd

import agents
import estc_gym  # noqa: F401
from estc_gym import bench
from estc_gym.bench.reporting import statistics, tables

RESULTS = Path("results/benchmarks")


def show(title: str, rows: list[dict[str, Any]] | pd.DataFrame) -> None:
    print(f"\n## {title}\n\n{tables.as_markdown(pd.DataFrame(rows).fillna(''))}", flush=True)


def swept(name: str, config: dict[str, Any]) -> pd.DataFrame:
    """The reported runs of a sweep on all cores, which resumes if it was interrupted."""
    runs = bench.sweep({"title": name} | config, RESULTS / name, jobs=-1, progress=sys.stderr.isatty())
    return runs[runs["phase"] == "report"]


def mean_with_interval(values: Any) -> str:
    mean, margin = pd.Series(values).mean(), statistics.half_width(values)
    return tables.with_interval(mean, mean - margin, mean + margin)


def play(name: str, env: gym.Env, stamp_every: int = 0, **params: Any) -> tuple[float, list[float], Any]:
    """The plain loop. Returns the regret, the time since the start at each stamp and at the end, and the agent."""
    started, stamps, truncated, t = time.perf_counter(), [], False, 0
    agent = agents.make(name, env, seed=0, **params)
    contexts, _ = env.reset(seed=0)
    while not truncated:
        action = agent.act(contexts)
        following, reward, _, truncated, info = env.step(action)
        agent.update(contexts, action, reward)
        contexts, t = following, t + 1
        if truncated or (stamp_every and t % stamp_every == 0):
            stamps.append(time.perf_counter() - started)
    return info["cumulative_regret"], stamps, agent
