"""Means with 95% intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def half_width(values: Any, tail: float = 0.025) -> Any:
    """Half the width of Student's 95% interval for the mean along the first axis; NaN for a single value."""
    array = np.asarray(values, dtype=float)
    if len(array) < 2:
        return np.full(array.shape[1:], np.nan)[()]
    return stdtrit(len(array) - 1, 1 - tail) * array.std(axis=0, ddof=1) / np.sqrt(len(array))


def simultaneous_half_width(gaps: Any, n_agents: int) -> Any:
    """For the paired difference of two among that many agents. By Bonferroni's inequality the intervals of all pairs
    hold at once, and so also those of the pairs with whichever agent turns out best."""
    return half_width(gaps, 0.05 / max(n_agents * (n_agents - 1), 2))


def are_shares(runs: pd.DataFrame) -> bool:
    """Whether the mean rewards look like shares of rounds, whose intervals must stay within 0 and 1."""
    totals = runs["mean_reward"] * runs["horizon"]
    return bool(runs["mean_reward"].between(0, 1).all() and np.allclose(totals, totals.round(), rtol=0, atol=1e-6))


def measure_of(runs: pd.DataFrame) -> str:
    """What these runs are judged by: regret or, where the environment does not know it, reward."""
    return "regret" if runs["regret"].notna().all() else "mean_reward"


def ranked(runs: pd.DataFrame) -> list[str]:
    """The agents of one environment, best first."""
    measure = measure_of(runs)
    means = runs.groupby("agent", sort=False)[measure].mean()
    return list(means.sort_values(ascending=measure == "regret", kind="stable").index)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each environment and agent, best first. `gap` is the paired difference from the best agent."""
    rows = []
    for env, on_env in runs.groupby("env", sort=False):
        order, measure = ranked(on_env), measure_of(on_env)
        by_seed = on_env.pivot_table(index="seed", columns="agent", values=measure)
        limits = {"mean_reward": (0, 1)} if are_shares(on_env) else {}
        for agent in order:
            own, gaps = on_env[on_env["agent"] == agent], (by_seed[agent] - by_seed[order[0]]).dropna()
            row = {"env": env, "agent": agent, "runs": len(own)}
            for name, values in (("regret", own["regret"]), ("gap", gaps), ("mean_reward", own["mean_reward"])):
                margin = simultaneous_half_width(values, len(order)) if name == "gap" else half_width(values)
                low, high = np.clip(
                    [values.mean() - margin, values.mean() + margin], *limits.get(name, (-np.inf, np.inf))
                )
                row |= {name: values.mean(), f"{name}_low": low, f"{name}_high": high}
            is_oracle = own["agent_id"].iloc[0] == "support-oracle"
            note = "told the truth: not a fair competitor" if is_oracle else ""
            rows.append(row | {"seconds_per_round": own["seconds_per_round"].mean(), "note": note})
    return pd.DataFrame(rows)
