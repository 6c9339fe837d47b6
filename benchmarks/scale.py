"""Time and peak memory at large sizes. Each case has a process of its own and one thread; two run at a time."""

import tempfile
import time
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.common import on_two_cores, peak_megabytes, play, show
from estc_gym import bench

THREE = ("estc", "sa-lasso", "adaptive-estc")
CASES = {
    "100x100, rank 2, T = 5,000": (
        "LowRankBandit-v0",
        {"shape": (100, 100), "horizon": 5000},
        ("adaptive-estc", "estc"),
    ),
    "d = 20,000, T = 2,000": ("LassoBandit-v0", {"dim": 20_000, "horizon": 2000}, THREE),
    "T = 1,000,000": ("LassoBandit-v0", {"horizon": 10**6}, THREE),
    "usual: d = 100, K = 10, T = 1,000": ("LassoBandit-v0", {}, THREE),
    "d = 1,000": ("LassoBandit-v0", {"dim": 1000}, THREE),
    "K = 100": ("LassoBandit-v0", {"n_arms": 100}, THREE),
    "T = 10,000": ("LassoBandit-v0", {"horizon": 10_000}, THREE),
}


def measure(case: str, name: str) -> dict[str, Any]:
    env_id, arguments, _ = CASES[case]
    env = gym.make(env_id, **arguments)
    horizon = env.unwrapped.horizon
    regret, stamps, _ = play(name, env, stamp_every=horizon // 10)
    second, last = np.diff(stamps)[[0, -1]] * 1e7 / horizon
    row = {
        "case": case,
        "agent": name,
        "regret": f"{regret:,.0f}",
        "seconds": f"{stamps[-1]:.3g}",
        "peak MB": f"{peak_megabytes():.0f}",
    }
    return row | {"\u00b5s a round, second tenth": f"{second:,.0f}", "last tenth": f"{last:,.0f}"}


def two_jobs() -> None:
    config = {
        "seeds": 50,
        "envs": [{"id": "LassoBandit-v0", "args": {"horizon": 5000}}],
        "agents": [{"id": "sa-lasso"}],
    }
    seconds = []
    for jobs in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            bench.sweep(config, folder, jobs=jobs)
            seconds.append(time.perf_counter() - started)
    show(
        "A sweep",
        [{"one job": f"{seconds[0]:.0f} s", "two": f"{seconds[1]:.0f} s", "ratio": f"{seconds[0] / seconds[1]:.2f}"}],
    )


def main() -> None:
    pairs = [(case, name) for case, (_, _, names) in CASES.items() for name in names]
    show("Scale", on_two_cores(measure, pairs, fresh=True))
    two_jobs()


if __name__ == "__main__":
    main()
