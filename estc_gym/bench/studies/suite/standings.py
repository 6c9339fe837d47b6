"""Agents' results on the suite, as the package stores them, and the scores that follow."""

import json
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from estc_gym.bench.reporting.statistics import half_width, measure_of
from estc_gym.bench.results.loading import Results

_POINTS = 10  # of a mean curve, evenly spaced
_NO_REGRET = 0.01  # per cent of uniform play's regret, below which multiples of a regret mean nothing
UNTUNED = " (default)"  # ends the name of a rival that plays at its defaults
BEST, TIED, BEHIND = "clearly best", "tied for best", "clearly behind"
_RESAMPLES = 2000
NEVER_TUNED = ("adaptive-estc", "estc", "thompson", "random")


class Outcome(NamedTuple):
    """One agent on one problem."""

    regrets: list[float]  # for each seed
    curve: list[float]
    horizon: int
    microseconds: float
    arguments: dict[str, Any]  # those that tuning chose
    start: Sequence[float] = ()  # the mean curve at `early_rounds`; stored only for the agents that are drawn
    timed_in_batch: bool = False


Outcomes = dict[str, dict[str, Outcome]]  # by question, then by agent


def shipped() -> Outcomes:
    stored = json.loads(resources.files(__package__).joinpath("rivals.json").read_text("utf-8"))
    outcomes: Outcomes = {}
    for question, agent, *outcome in stored["outcomes"]:
        outcomes.setdefault(question, {})[agent] = Outcome(*outcome)
    return outcomes


def outcomes_of(results: Results, n_seeds: dict[str, int]) -> Outcomes:
    """Of the agents that finished every seed of a problem."""
    outcomes: Outcomes = {}
    chosen = {(one["env"], one["agent"]): one["chosen"] for one in results.index.get("tuning", [])}
    in_order = results.reported().sort_values("seed", kind="stable")
    for (env, agent), runs in in_order.groupby(["env", "agent"], sort=False):
        if len(runs) == n_seeds[env] and measure_of(in_order[in_order["env"] == env]) == "regret":
            records = [results.records[key] for key in runs["key"]]
            outcomes.setdefault(env, {})[agent] = outcome_of(records, chosen.get((env, agent), {}))
    return outcomes


def outcome_of(records: list[dict[str, Any]], arguments: dict[str, Any]) -> Outcome:
    horizon = records[0]["rounds"][-1]

    def mean_at(rounds: Any) -> list[float]:
        return _rounded(np.mean([np.interp(rounds, one["rounds"], one["regret"]) for one in records], axis=0), 3)

    time = _rounded([1e6 * np.mean([one["seconds"] for one in records]) / horizon], 2)[0]
    regrets = _rounded([one["regret"][-1] for one in records], 5)
    curve, start = mean_at(rounds_of(horizon)), mean_at(early_rounds(horizon))
    return Outcome(regrets, curve, horizon, time, arguments, start, any("batch_size" in one for one in records))


def extended(stored: Outcome, records: list[dict[str, Any]]) -> Outcome:
    """With the runs of the seeds that follow."""
    further = outcome_of(records, stored.arguments)
    counts = len(stored.regrets), len(records)
    curve = np.average([stored.curve, further.curve], axis=0, weights=counts)
    start = np.average([stored.start, further.start[: len(stored.start)]], axis=0, weights=counts)
    return stored._replace(regrets=stored.regrets + further.regrets, curve=curve.tolist(), start=start.tolist())


def early_rounds(horizon: int) -> list[int]:
    """Before the first of `rounds_of`, by when most of a good agent's regret is past."""
    return [one for one in (5, 10, 20, 50, 100, 200, 500) if one < horizon / _POINTS]


def multiple_of_defaults(agent: str, outcomes: dict[str, Outcome], n_seeds: int) -> float:
    """Its `multiple` among the agents that were not tuned."""
    kept = untuned(outcomes) | {agent: outcomes[agent]}
    return float(ranking(kept, n_seeds).set_index("agent").loc[agent, "multiple"])


def untuned(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    return {name: one for name, one in outcomes.items() if name in NEVER_TUNED or name.endswith(UNTUNED)}


def rounds_of(horizon: int) -> np.ndarray:
    return np.linspace(0, horizon, _POINTS + 1)[1:]


def _rounded(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def ranking(outcomes: dict[str, Outcome], n_seeds: int) -> pd.DataFrame:
    """One problem's agents, best first. A score is the share of uniform play's regret that an agent avoids, in percent.

    `multiple` is its regret over the best agent's. One rule says whether an agent is clearly better than another: a
    paired test, at an error rate of 5% over all of an agent's rivals. An agent that is clearly better than all has the
    `standing` "clearly best". One is `behind` if some rival is clearly better, and any other is tied for best.
    """
    regrets = {agent: np.array(one.regrets[:n_seeds]) for agent, one in outcomes.items()}
    uniform, everyone, rows = regrets["random"], np.array(list(regrets.values())).T, []
    unit = uniform.mean() / 100 or 1.0
    means = {agent: own.mean() for agent, own in regrets.items()}
    least = max(min(means.values()), _NO_REGRET * unit)
    for agent, own in regrets.items():
        ratio = means[agent] / (100 * unit)
        gaps = own[:, None] - everyone
        score, margin = 100 * (1 - ratio), half_width(own - ratio * uniform) / unit  # the delta method for a ratio
        row = {"agent": agent, "rank": 1 + sum(other < means[agent] for other in means.values())}
        row |= {"score": score, "score_low": score - margin, "score_high": min(score + margin, 100)}
        clear = half_width(gaps, 0.05 / max(len(regrets) - 1, 1))
        row["behind"] = bool((gaps.mean(axis=0) > clear).any())
        n_beaten = np.count_nonzero(-gaps.mean(axis=0) > clear)
        row["standing"] = BEHIND if row["behind"] else BEST if n_beaten == len(regrets) - 1 else TIED
        row |= {"regret": means[agent], "multiple": max(means[agent] / least, 1.0)}
        row["seconds_per_round"] = outcomes[agent].microseconds / 1e6
        rows.append(row | {"timed_in_batch": outcomes[agent].timed_in_batch})
    return pd.DataFrame(rows).sort_values("rank", kind="stable", ignore_index=True)


def multiples(rankings: dict[str, pd.DataFrame], problems: list[str]) -> pd.DataFrame:
    """(problems, agents), with NaN where an agent has no result."""
    known = {name: ranking.set_index("agent")["multiple"] for name, ranking in rankings.items()}
    return pd.DataFrame(known).T.reindex(problems)


def interval_of_multiple(agent: str, outcomes: Outcomes, n_seeds: dict[str, int]) -> tuple[float, float]:
    """A 95% interval for its geometric mean multiple on those problems, over their seeds.

    It is a Bayesian bootstrap (Rubin 1981), in which a seed has one weight on all problems, since some share its theta.
    It is widened to the spread of Student's t, without which it would be too narrow for few seeds.
    """
    counts = [n_seeds[name] for name in outcomes]
    weights = np.random.default_rng(0).exponential(size=(1 + _RESAMPLES, max(counts)))
    weights[0] = 1
    logs = np.zeros(len(weights))
    for on_problem, count in zip(outcomes.values(), counts, strict=True):
        shares = weights[:, :count] / weights[:, :count].sum(axis=1, keepdims=True)
        means = {name: shares @ one.regrets[:count] for name, one in on_problem.items()}
        unit = means["random"][0] / 100 or 1.0
        least = np.maximum(np.min(list(means.values()), axis=0), _NO_REGRET * unit)
        logs += np.log(np.maximum(means[agent] / least, 1)) / len(counts)
    n = min(counts)
    widening = math.sqrt((n + 1) / (n - 1)) * stdtrit(n - 1, 0.975) / ndtri(0.975)
    below, above = widening * (np.quantile(logs[1:], [0.025, 0.975]) - np.median(logs[1:]))
    return math.exp(max(logs[0] + below, 0)), math.exp(logs[0] + above)


def geometric_mean(own: pd.Series) -> float:
    return float(np.exp(np.log(own.dropna().astype(float)).mean()))
