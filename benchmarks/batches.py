"""Whole `compare` calls with many runs, beside NumPy scripts that have a first axis for the runs. One thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import on_two_cores, peak_megabytes, show
from benchmarks.speed import Row, duration, race, timed
from estc_gym import bench

N_ARMS, SPARSITY, NOISE, WIDTH = 10, 5, 0.5, 0.5
RATES = np.array([0.08] * 5 + [0.1] * 4 + [0.16])


class RidgesInNumPy:
    """LinUCB or LinTS. Each run has a square root of its covariance, and updates it by Potter's formula."""

    def __init__(self, n_runs: int, dim: int, rng: np.random.Generator | None) -> None:
        self._roots = np.repeat(np.eye(dim)[None], n_runs, axis=0)
        self._moments = np.zeros((n_runs, 1, dim))
        self._rng = rng

    def act(self, contexts: np.ndarray) -> np.ndarray:
        self._whitened = contexts @ self._roots
        estimates = (self._moments @ self._roots).mT
        if self._rng is not None:
            estimates += WIDTH * self._rng.standard_normal(estimates.shape)
        scores = (self._whitened @ estimates).squeeze(2)
        if self._rng is None:
            scores += WIDTH * np.sqrt(np.einsum("ijk,ijk->ij", self._whitened, self._whitened))
        return scores.argmax(axis=1)

    def update(self, contexts: np.ndarray, played: tuple[np.ndarray, np.ndarray], rewards: np.ndarray) -> None:
        self._moments += (contexts[played] * rewards[:, None])[:, None]
        rows = self._whitened[played][:, None]
        variances = 1 + rows @ rows.mT
        self._roots -= (self._roots @ rows.mT) * (rows / (variances + np.sqrt(variances)))


def linear_script(name: str, dim: int, n_runs: int, horizon: int) -> float:
    rng = np.random.default_rng(0)
    thetas = np.zeros((n_runs, dim, 1))
    thetas[:, :SPARSITY] = rng.random((n_runs, SPARSITY, 1))
    thetas /= np.linalg.norm(thetas, axis=1, keepdims=True)
    agent = RidgesInNumPy(n_runs, dim, rng if name == "lints" else None)
    runs, regrets = np.arange(n_runs), np.zeros(n_runs)
    for _ in range(horizon):
        contexts = rng.standard_normal((n_runs, N_ARMS, dim))
        means = (contexts @ thetas).squeeze(2)
        played = runs, agent.act(contexts)
        agent.update(contexts, played, rng.normal(means[played], NOISE))
        regrets += means.max(axis=1) - means[played]
    return regrets.mean()


def click_script(n_runs: int, horizon: int) -> float:
    rng = np.random.default_rng(0)
    clicks, misses = np.ones((n_runs, len(RATES))), np.ones((n_runs, len(RATES)))
    runs = np.arange(n_runs)
    for _ in range(horizon):
        arms = rng.beta(clicks, misses).argmax(axis=1)
        has_clicked = rng.random(n_runs) < RATES[arms]
        clicks[runs, arms] += has_clicked
        misses[runs, arms] += ~has_clicked
    return ((clicks + misses - 2) @ (RATES.max() - RATES)).mean()


def compared(name: Any, env_id: str, args: dict[str, Any], n_runs: int, horizon: int) -> float:
    return bench.compare(env_id, [name], env_args=args | {"horizon": horizon}, runs=n_runs)["regret"][0]


def beside(ours: Callable[[int, int], float], script: Callable[[int, int], float], n_runs: int, horizon: int) -> Row:
    regrets = {"regrets": f"{ours(n_runs, horizon):.1f}; {script(n_runs, horizon):.1f}"}
    each = [timed(partial(play, n_runs, horizon)) for play in (ours, script)]
    return {"runs": n_runs, "rounds": f"{horizon:,}"} | race(each[0], each[1], 7) | regrets


def linear(name: str, dim: int, n_runs: int, horizon: int) -> Row:
    ours = partial(compared, name, "LassoBandit-v0", {"dim": dim})
    return {"work": f"{name}, d = {dim}"} | beside(ours, partial(linear_script, name, dim), n_runs, horizon)


def clicks(n_runs: int, horizon: int) -> Row:
    ours = partial(compared, "thompson", "ClickBandit-v0", {"base_rate": RATES.tolist(), "n_active": 0, "n_idle": 0})
    return {"work": "thompson, ten rates"} | beside(ours, click_script, n_runs, horizon)


def fixed_cost(label: str, name: str) -> Row:
    """From runs of one round, less what a call costs whatever its number of runs."""
    few, many = (timed(partial(compared, name, "LassoBandit-v0", {"dim": 10}, n_runs, 1)) for n_runs in (100, 1100))
    return {"played": label, "a run": duration(np.median([many() - few() for _ in range(7)]) / 1000)}


def at_scale(n_runs: int, horizon: int) -> Row:
    compared("linucb", "LassoBandit-v0", {"dim": 10}, 10, 20)  # loads the loops
    started = time.process_time()
    compared("linucb", "LassoBandit-v0", {"dim": 10}, n_runs, horizon)
    seconds = time.process_time() - started
    row = {"runs": f"{n_runs:,}", "rounds": f"{horizon:,}", "seconds": f"{seconds:.0f}"}
    return row | {"a round": duration(seconds / n_runs / horizon), "peak MB": f"{peak_megabytes():.0f}"}


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [linear("linucb", 10, 200, 3000), linear("lints", 10, 200, 3000), linear("linucb", 100, 50, 1000)]
        show("Beside NumPy", [*rows, clicks(200, 3000)])
        show("Fixed cost", [fixed_cost("in a batch", "linucb"), fixed_cost("alone", "sa-lasso")])
    sizes = [(1000, 100_000), (100, 100_000), (1000, 10_000), (100, 10_000)]
    show("linucb, d = 10", on_two_cores(at_scale, sizes, fresh=True))
