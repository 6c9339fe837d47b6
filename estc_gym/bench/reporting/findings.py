"""What the runs say beyond their regret: which features matter, and what to be wary of."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from estc_gym._text import abridged
from estc_gym.bench.reporting.statistics import ranked, told_the_truth
from estc_gym.bench.results.loading import Results

_MOST_LISTED, _MOST_FOR_A_LABEL = 15, 8
_LONGEST_VALUE = 120  # characters


def estimates(results: Results, runs: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each run's estimate, for the best fair agent that has one and for the best that selects features."""
    chosen: dict[str, np.ndarray] = {}
    about = results.index["envs"].get(runs["env"].iloc[0], {})
    for agent in ranked(runs):
        own = runs[(runs["agent"] == agent) & ~told_the_truth(runs)]
        thetas = np.array([theta for key in own["key"] if (theta := _theta(results.records[key], about)) is not None])
        selects = thetas.size > 0 and np.mean(thetas == 0) > 0.5
        if thetas.size and (selects or not chosen):
            chosen[agent] = thetas
        if selects:
            break
    return chosen


def _theta(record: dict[str, Any], about: dict[str, Any]) -> np.ndarray | None:
    """For a table, over the features that it names."""
    named = about.get("feature_indices")
    if record["theta"] is not None:
        return np.array(record["theta"])[slice(None) if named is None else named]
    if not (entries := record.get("largest_entries")) or "feature_names" not in about:
        return None
    named = np.arange(len(about["feature_names"])) if named is None else np.array(named)
    width = entries["shape"][0] if "feature_indices" in about else len(named)
    n_columns = math.prod(entries["shape"]) // width
    features, columns = np.divmod(entries["indices"], n_columns)
    rows, theta = named.searchsorted(features).clip(max=len(named) - 1), np.zeros((len(named), n_columns))
    occurs = named[rows] == features
    theta[rows[occurs], columns[occurs]] = np.array(entries["values"])[occurs]
    return theta


def feature_table(results: Results) -> pd.DataFrame:
    """For every environment with named features, those of largest effect: the coefficient times the feature's
    standard deviation. Where each label has a parameter of its own, so has each a list."""
    parts = []
    for env, runs in results.reported().groupby("env", sort=False):
        about = results.index["envs"].get(env, {})
        names, labels = about.get("feature_names", []), about.get("labels", [None])
        for agent, thetas in estimates(results, runs).items() if names else ():
            if thetas[0].size % (len(names) * len(labels)):
                continue
            by_label = thetas.reshape(len(thetas), len(names), len(labels), -1)
            kind = leading_model(results, runs[runs["agent"] == agent])
            for position, label in enumerate(labels):
                table = _effects(by_label[:, :, position], about).head(
                    _MOST_LISTED if label is None else _MOST_FOR_A_LABEL
                )
                who = {"env": env, "agent": agent} | ({} if label is None else {"label": label})
                parts.append(table.assign(**who, model=kind)[[*who, *table.columns, "model"]])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["env", "agent"])


def _effects(by_task: np.ndarray, about: dict[str, Any]) -> pd.DataFrame:
    """From (runs, features, tasks). Over tasks it is the root mean square, with the sign of the mean."""
    mean = by_task.mean(axis=0)
    coefficient = np.copysign(np.sqrt((mean**2).mean(axis=1)), mean.sum(axis=1))
    table = pd.DataFrame({"feature": about["feature_names"], "coefficient": coefficient})
    table["effect"] = coefficient * about["feature_spreads"]
    table["share_of_runs"] = (by_task.sum(axis=2) * coefficient > 0).mean(axis=0)  # selected, with this sign
    return table[table["effect"] != 0].sort_values("effect", key=abs, ascending=False)


def leading_model(results: Results, runs: pd.DataFrame) -> str:
    """ "curved" if the agent says so in most of these runs, and otherwise "linear"."""
    curved = [_found(results, key).get("model") == "curved" for key in runs["key"]]
    return "curved" if 2 * sum(curved) >= len(curved) else "linear"


def title(agent: str, features: pd.DataFrame) -> str:
    if (features["model"] == "curved").any():
        return f"The best linear account of {agent}; its model is curved, so these effects are not the model"
    return f"Features that matter most to {agent}"


def remarks(results: Results, runs: pd.DataFrame) -> list[str]:
    """What the agents of one environment say of their models."""
    lines = []
    for agent, own in runs.groupby("agent", sort=False):
        found = [_found(results, key) for key in own["key"]]
        if curved := sum(one.get("model") == "curved" for one in found):
            lines.append(f"{agent}: a curved model leads in {curved} of {len(own)} runs")
        if changed := [one["changes"] for one in found if isinstance(one.get("changes"), list) and one["changes"]]:
            rounds = abridged(map(str, changed[0]), 12)
            lines.append(
                f"{agent}: saw a change in {len(changed)} of {len(own)} runs; in the first, at rounds {rounds}"
            )
    return lines


def configuration(config: dict[str, Any], side: str) -> str:
    """The "env" or the "agent" of a run's `config`, with its arguments. Data is shown by the start of its digest."""
    name, described = config[side], config[f"{side}_args"]
    values = {key: re.sub(r"(:[0-9a-f]{6})[0-9a-f]{26,}", r"\1", str(one)) for key, one in described.items()}
    pairs = [
        f"{key}={one if len(one) <= _LONGEST_VALUE else one[:_LONGEST_VALUE] + '...'}" for key, one in values.items()
    ]
    return f"{name} with {', '.join(pairs)}" if pairs else name


def cautions(results: Results, runs: pd.DataFrame) -> list[str]:
    """Reasons not to trust an agent's result on one environment."""
    lines = []
    for (env, agent), own in runs.groupby(["env", "agent"], sort=False):
        warned = Counter(message for key in own["key"] for message in results.records[key].get("warnings", []))
        lines += [f"{agent} warned in {count} of {len(own)} runs: {text}" for text, count in warned.most_common(5)]
        for choice in results.index.get("tuning", []):
            for name, value in choice["chosen"].items() if (choice["env"], choice["agent"]) == (env, agent) else ():
                if is_at_edge(value, choice["grid"][name]):
                    lines.append(
                        f"{agent}: the tuned {name}={value} is at the edge of its grid, so a wider grid may do better"
                    )
    return lines


def is_at_edge(value: Any, grid: list[Any]) -> bool:
    """Nothing lies beyond a least value of 0."""
    numbers = [one for one in grid if isinstance(one, int | float) and not isinstance(one, bool)]
    return len(set(numbers)) > 1 and value != 0 and value in (min(numbers), max(numbers))


def _found(results: Results, key: str) -> dict[str, Any]:
    found = results.records[key].get("findings")
    return found if isinstance(found, dict) else {}
