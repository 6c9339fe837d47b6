"""How often an interval misleads without a note, and how often runs="auto" ranks agents that are equal.

`python -m benchmarks.intervals`. The first three problems were among those that shaped the rules, on other seeds.
"""

import numpy as np
import pandas as pd

from benchmarks.common import RESULTS, show, swept
from estc_gym.bench.reporting.doubts import doubt_of
from estc_gym.bench.reporting.statistics import half_width
from estc_gym.bench.results.loading import SIGNS_OF_STICKING, Results
from estc_gym.bench.studies import stopping

FIXED = {"dim": 10, "n_arms": 20, "fixed_arms": True}
PROBLEMS = {
    "20 fixed arms": ("LassoBandit-v0", FIXED),
    "fresh contexts": ("LassoBandit-v0", FIXED | {"fixed_arms": False, "horizon": 300}),
    "bilinear": ("BilinearBandit-v0", {"shape": (3, 3), "n_left": 5, "n_right": 5, "horizon": 400}),
    "40 fixed arms": ("LassoBandit-v0", FIXED | {"dim": 6, "n_arms": 40, "noise_std": 1, "horizon": 400}),
    "fixed low-rank arms": ("LowRankBandit-v0", {"shape": (4, 4), "fixed_arms": True, "horizon": 300}),
    "fresh low-rank arms": ("LowRankBandit-v0", {"shape": (3, 3), "rank": 1, "horizon": 200}),
    "clicks": ("ClickBandit-v0", {"n_arms": 4, "horizon": 300}),
}
SEEDS, N_EXPERIMENTS = range(60_000, 60_800), 2000
Runs = tuple[np.ndarray, np.ndarray]  # regrets, and signs of sticking


def played() -> dict[str, Runs]:
    envs = [{"id": env_id, "name": name, "args": args} for name, (env_id, args) in PROBLEMS.items()]
    swept("intervals", {"seeds": SEEDS, "envs": envs, "agents": [{"id": "linucb"}]})
    runs = Results.stored_in(RESULTS / "intervals").reported()
    return {
        name: (own["regret"].to_numpy(), own[SIGNS_OF_STICKING].to_numpy())
        for name, own in runs.groupby("env", sort=False)
    }


def notes(runs: Runs, n_runs: int, rng: np.random.Generator) -> dict[str, str]:
    regrets, signs = runs
    drawn = rng.integers(len(regrets), size=(N_EXPERIMENTS, n_runs))
    margins = half_width(regrets[drawn].T)
    is_wrong = np.abs(regrets[drawn].mean(axis=1) - regrets.mean()) > margins
    pairs = zip(drawn, margins, strict=True)
    has_note = np.array([doubt_of(regrets[own], margin, signs[own]) is not None for own, margin in pairs])
    shares = {"wrong": is_wrong, "with a note": has_note, "wrong and silent": is_wrong & ~has_note}
    return {name: f"{found.mean():.0%}" for name, found in shares.items()}


def error_rate(agents: list[Runs], rng: np.random.Generator) -> str:
    """The share of experiments in which some agent is ranked above its neighbour."""
    n_errors = 0
    for _ in range(N_EXPERIMENTS):
        drawn = [rng.integers(len(regrets), size=stopping.LOOKS[-1]) for regrets, _ in agents]
        for n_runs in stopping.LOOKS:
            losses, signs = (
                {str(at): one[part][drawn[at][:n_runs]] for at, one in enumerate(agents)} for part in (0, 1)
            )
            verdict = stopping.verdict_of(losses, signs)
            if not verdict.undecided:
                break
        n_errors += len(verdict.close) + len(verdict.undecided) < len(agents) - 1
    return f"{n_errors / N_EXPERIMENTS:.1%}"


def main() -> None:
    found, rng = played(), np.random.default_rng(0)
    rows = [{"problem": name, "runs": n} | notes(runs, n, rng) for name, runs in found.items() for n in (10, 100)]
    show("Intervals of linucb's mean regret", rows)
    steady, skewed = found["fresh contexts"], found["20 fixed arms"]
    level = steady[0] * skewed[0].mean() / steady[0].mean(), steady[1]
    cases = {
        "2, as on fresh contexts": [steady] * 2,
        "5, as on fresh contexts": [steady] * 5,
        "2, as on 20 fixed arms": [skewed] * 2,
        "5, as on 20 fixed arms": [skewed] * 5,
        "one of each, scaled to one mean": [skewed, level],
    }
    rates = [(name, error_rate(agents, rng)) for name, agents in cases.items()]
    show('runs="auto"', pd.DataFrame(rates, columns=["equal agents", "experiments that rank some pair"]))


if __name__ == "__main__":
    main()
