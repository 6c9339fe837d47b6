"""What the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd
from threadpoolctl import threadpool_limits

import agents
import estc_gym  # noqa: F401
from agents._support.compiling import clock
from estc_gym import bench
from estc_gym.bench.reporting import statistics, tables

RESULTS = Path("results/benchmarks")


def show(title: str, rows: list[dict[str, Any]] | pd.DataFrame) -> None:
    print(f"\n## {title}\n\n{tables.as_markdown(pd.DataFrame(rows).fillna(''))}", flush=True)


def swept(name: str, config: dict[str, Any]) -> pd.DataFrame:
    """The reported runs of a sweep on all cores, which resumes if it was interrupted."""
    runs = bench.sweep({"title": name} | config, RESULTS / name, jobs=-1, progress=sys.stderr.isatty())
    return runs[runs["phase"] == "report"]


def on_two_cores(work: Callable[..., Any], cases: list[tuple], fresh: bool = False) -> list[Any]:
    """Each case on one thread and, if `fresh`, in a process of its own."""
    with ProcessPoolExecutor(2, max_tasks_per_child=1 if fresh else None) as pool:
        return list(pool.map(partial(_on_one_thread, work), cases))


def _on_one_thread(work: Callable[..., Any], case: tuple) -> Any:
    with threadpool_limits(1):
        return work(*case)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def mean_with_interval(values: Any) -> str:
    mean, margin = pd.Series(values).mean(), statistics.half_width(values)
    return tables.with_interval(mean, mean - margin, mean + margin)


def play_timed(name: Any, env: gym.Env, seed: int, **params: Any) -> tuple[float, float]:
    """The regret, and the processor's seconds inside `act` and `update`."""
    agent = agents.make(name, env, seed=seed, **params)
    contexts, _ = env.reset(seed=seed)
    played, truncated = [], False
    started = time.process_time()
    while not truncated:
        action = agent.act(contexts)
        following, reward, _, truncated, info = env.step(action)
        agent.update(contexts, action, reward)
        contexts = following
        played.append(action)
    whole = time.process_time() - started
    env.reset(seed=seed)
    started = time.process_time()
    for action in played:
        env.step(action)
    return info["cumulative_regret"], whole - (time.process_time() - started)


def play(name: Any, env: gym.Env, stamp_every: int = 0, seed: int = 0, **params: Any) -> tuple[float, list[float], Any]:
    """The plain loop. Returns the regret, the time at each stamp and at the end, and the agent.

    The time leaves out the loading of compiled loops.
    """
    started, stamps, truncated, t = clock(), [], False, 0
    agent = agents.make(name, env, seed=seed, **params)
    contexts, _ = env.reset(seed=seed)
    while not truncated:
        action = agent.act(contexts)
        following, reward, _, truncated, info = env.step(action)
        agent.update(contexts, action, info.get("rewards", reward))
        contexts, t = following, t + 1
        if truncated or (stamp_every and t % stamp_every == 0):
            stamps.append(clock() - started)
    return info["cumulative_regret"], stamps, agent
