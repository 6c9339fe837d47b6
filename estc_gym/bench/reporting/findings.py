"""Which features matter, by the agents' final estimates."""

import numpy as np
import pandas as pd

from estc_gym.bench.reporting.statistics import ranked
from estc_gym.bench.results.loading import Results

_MOST_LISTED = 15


def estimates(results: Results, runs: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each run's estimate, for the best fair agent that has one and for the best that selects features."""
    chosen: dict[str, np.ndarray] = {}
    for agent in ranked(runs):
        own = runs[(runs["agent"] == agent) & (runs["agent_id"] != "support-oracle")]
        thetas = np.array([theta for key in own["key"] if (theta := results.records[key]["theta"]) is not None])
        selects = thetas.size > 0 and np.mean(thetas == 0) > 0.5
        if thetas.size and (selects or not chosen):
            chosen[agent] = thetas
        if selects:
            break
    return chosen


def feature_table(results: Results) -> pd.DataFrame:
    """For every environment with named features, those of largest effect: the coefficient times the feature's
    standard deviation. With several tasks it is the root mean square over tasks, with the sign of the mean."""
    parts = []
    for env, runs in results.reported().groupby("env", sort=False):
        about = results.index["envs"].get(env, {})
        names = about.get("feature_names", [])
        for agent, thetas in estimates(results, runs).items() if names else ():
            if thetas[0].size % len(names):
                continue
            by_task = thetas.reshape(len(thetas), len(names), -1)
            mean = by_task.mean(axis=0)
            coefficient = np.copysign(np.sqrt((mean**2).mean(axis=1)), mean.sum(axis=1))
            table = pd.DataFrame({"env": env, "agent": agent, "feature": names, "coefficient": coefficient})
            table["effect"] = coefficient * about["feature_spreads"]
            table["share_of_runs"] = (by_task.sum(axis=2) * coefficient > 0).mean(axis=0)  # selected, with this sign
            parts.append(table[table["effect"] != 0].sort_values("effect", key=abs, ascending=False).head(_MOST_LISTED))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["env", "agent"])
