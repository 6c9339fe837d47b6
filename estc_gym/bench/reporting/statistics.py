"""Means with 95% intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from estc_gym.bench.reporting.doubts import Doubt, doubt_of
from estc_gym.bench.results.loading import SIGNS_OF_STICKING, metrics_of


def half_width(values: Any, tail: float = 0.025) -> Any:
    """Half the width of Student's 95% interval for the mean along the first axis; NaN for a single value."""
    array = np.asarray(values, dtype=float)
    if len(array) < 2:
        return np.full(array.shape[1:], np.nan)[()]
    return stdtrit(len(array) - 1, 1 - tail) * array.std(axis=0, ddof=1) / np.sqrt(len(array))


def simultaneous_half_width(gaps: Any, n_agents: int, n_looks: int = 1) -> Any:
    """For the paired difference of two among that many agents. By Bonferroni's inequality the intervals of all pairs
    hold at once, and so also those of the pairs with whichever agent turns out best. They hold too at each
    of `n_looks` numbers of runs, and so at whichever the experiment stops."""
    return half_width(gaps, 0.05 / max(n_agents * (n_agents - 1), 2) / n_looks)


def are_shares(runs: pd.DataFrame) -> bool:
    """Whether the mean rewards look like shares of rounds, whose intervals must stay within 0 and 1."""
    totals = runs["mean_reward"] * runs["horizon"]
    return bool(runs["mean_reward"].between(0, 1).all() and np.allclose(totals, totals.round(), rtol=0, atol=1e-6))


def measure_of(runs: pd.DataFrame) -> str:
    """What these runs are judged by: regret or, where the environment does not know it, reward.

    Runs of unequal length are judged by their mean reward too, since a total would favour the shorter.
    """
    return "regret" if runs["regret"].notna().all() and not are_unequal(runs) else "mean_reward"


def are_unequal(runs: pd.DataFrame) -> bool:
    """Whether runs on one problem and seed differ in length."""
    if "horizon" not in runs or runs["horizon"].nunique() < 2:
        return False
    keys = [name for name in runs.columns if name in ("env", "seed") or name.startswith("env.")]
    return bool((runs.groupby(keys, dropna=False, sort=False)["horizon"].nunique() > 1).any())


def told_the_truth(runs: pd.DataFrame) -> pd.Series:
    is_oracle = runs["agent_id"] == "support-oracle"
    return is_oracle | runs["told_truth"].notna() if "told_truth" in runs else is_oracle


def tuning_note(runs: pd.DataFrame) -> str:
    """Of one agent on one problem. It is empty if nobody was tuned."""
    if "tuning_runs" not in runs:
        return ""
    return f"tuned with {count:,} runs" if (count := runs["tuning_runs"].iloc[0]) else "not tuned"


def exponent(runs: pd.DataFrame, column: str) -> tuple[float, float] | None:
    """The slope of log mean regret on the log of a swept argument, and half of its 95% interval by the delta method."""
    by_seed = runs.pivot_table(index="seed", columns=column, values="regret").dropna()
    if by_seed.shape[1] < 3 or len(by_seed) < 2 or (by_seed.mean() <= 0).any() or min(by_seed.columns) <= 0:
        return None
    logs = np.log(by_seed.columns.to_numpy(float))
    weights = (logs - logs.mean()) / (logs.var() * len(logs))
    means = by_seed.mean().to_numpy()
    return float(weights @ np.log(means)), float(half_width(by_seed.to_numpy() / means @ weights))


def ranked(runs: pd.DataFrame) -> list[str]:
    """The agents of one environment, best first."""
    measure = measure_of(runs)
    means = runs.groupby("agent", sort=False)[measure].mean()
    return list(means.sort_values(ascending=measure == "regret", kind="stable").index)


def doubt_about(runs: pd.DataFrame, measure: str) -> Doubt | None:
    """Of one agent on one problem."""
    has_signs = measure == "regret" and SIGNS_OF_STICKING[0] in runs
    return doubt_of(runs[measure], half_width(runs[measure]), runs[SIGNS_OF_STICKING].to_numpy() if has_signs else None)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each environment and agent, best first. `gap` is the paired difference from the best agent."""
    rows = []
    for env, on_env in runs.groupby("env", sort=False):
        order, measure = ranked(on_env), measure_of(on_env)
        by_seed = on_env.pivot_table(index="seed", columns="agent", values=measure)
        limits = (0, 1) if are_shares(on_env) else (-np.inf, np.inf)
        lengths = "runs differ in length, so agents are ranked by mean reward" if are_unequal(on_env) else ""
        for agent in order:
            own, gaps = on_env[on_env["agent"] == agent], (by_seed[agent] - by_seed[order[0]]).dropna()
            row = {"env": env, "agent": agent, "runs": len(own)}
            row |= _interval("regret", own["regret"], half_width(own["regret"]))
            row |= _interval("gap", gaps, simultaneous_half_width(gaps, len(order), runs.attrs.get("n_looks", 1)))
            row |= _interval("mean_reward", own["mean_reward"], half_width(own["mean_reward"]), limits)
            for name in metrics_of(runs):
                row |= _interval(name, own[name], half_width(own[name].dropna()))
            stopped = runs.attrs.get("stopped", "") if agent == order[0] else ""
            notes = filter(None, [*_notes(own, measure), lengths, stopped])
            row |= {"seconds_per_round": own["seconds_per_round"].mean(), "note": "; ".join(notes)}
            row |= {"regret_median": own["regret"].median(), "regret_worst": own["regret"].max()}
            row |= {"mean_reward_median": own["mean_reward"].median(), "mean_reward_worst": own["mean_reward"].min()}
            rows.append(row | {"timed_in_batch": "timed_in_batch" in own and bool(own["timed_in_batch"].any())})
    summary = pd.DataFrame(rows)
    summary.attrs = dict(runs.attrs)
    return summary


def _interval(name: str, values: pd.Series, margin: float, limits: Any = (-np.inf, np.inf)) -> dict[str, float]:
    low, high = np.clip([values.mean() - margin, values.mean() + margin], *limits)
    return {name: values.mean(), f"{name}_low": low, f"{name}_high": high}


def _notes(runs: pd.DataFrame, measure: str) -> list[str]:
    """Of one agent on one problem. Some may be empty."""
    notes = ["told the truth: not a fair competitor" if told_the_truth(runs).any() else "", tuning_note(runs)]
    if "note" in runs:
        notes += runs["note"].dropna().unique().tolist()
    for name in metrics_of(runs):
        if 0 < (count := runs[name].count()) < len(runs):
            notes.append(f"{name} is of {count} runs only")
    if doubt := doubt_about(runs, measure):
        notes.append(doubt.note)
    return notes
