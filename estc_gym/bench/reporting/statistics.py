"""Means with 95% intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def half_width(values: Any) -> Any:
    """Half the width of Student's 95% interval for the mean along the first axis; NaN for a single value."""
    array = np.asarray(values, dtype=float)
    if len(array) < 2:
        return np.full(array.shape[1:], np.nan)[()]
    return stdtrit(len(array) - 1, 0.975) * array.std(axis=0, ddof=1) / np.sqrt(len(array))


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
        for agent in order:
            own, gaps = on_env[on_env["agent"] == agent], (by_seed[agent] - by_seed[order[0]]).dropna()
            row = {"env": env, "agent": agent, "runs": len(own)}
            for name, values in (("regret", own["regret"]), ("gap", gaps), ("mean_reward", own["mean_reward"])):
                mean, margin = values.mean(), half_width(values)
                row |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
            is_oracle = own["agent_id"].iloc[0] == "support-oracle"
            note = "told the truth: not a fair competitor" if is_oracle else ""
            rows.append(row | {"seconds_per_round": own["seconds_per_round"].mean(), "note": note})
    return pd.DataFrame(rows)
