"""Judges agents and policies on a log of past decisions. Regret is unknown there, so these report reward."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV

from estc_gym import _checks
from estc_gym.bench.planning.arguments import AgentChoice, parse_agents
from estc_gym.bench.reporting.statistics import half_width
from estc_gym.data import Log
from estc_gym.data.cells import key
from estc_gym.envs.base import check_observation_size
from estc_gym.envs.contexts import in_arm_blocks

_FOLDS = 5
DEFAULT_AGENTS = ("estc", "adaptive-estc", "linucb", "greedy", "random")


class _LogSpaces(gym.Env):
    """What `agents.make` reads: a log's rounds are laid out as ClassificationBandit's are."""

    per_arm = True

    def __init__(self, log: Log) -> None:
        n_arms, width = len(log.labels), log.features.shape[1] + 1
        check_observation_size((n_arms, n_arms * width))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (n_arms, n_arms * width))
        self.action_space = gym.spaces.Discrete(n_arms)
        self.horizon = max(round(len(log.actions) * log.propensities.min()), 1)  # the rounds that replay can expect
        self.groups = np.tile([*log.groups, log.groups.max() + 1], n_arms)


def _contexts(log: Log, row: int) -> np.ndarray:
    return in_arm_blocks(np.append(log.features[row], 1), len(log.labels))


def replay(
    log: Log, agents: Sequence[AgentChoice] = DEFAULT_AGENTS, *, seed: int = 0, shuffle: bool = True
) -> pd.DataFrame:
    """Each agent's mean reward while it learns, by the replay method of Li et al. (2011).

    A row counts only if the agent picks the logged action, and then with probability (least propensity) / (the row's
    propensity), so that the rounds which count are distributed as they would be online.
    """
    rng, n_rows = np.random.default_rng(_checks.integer("seed", seed, low=0)), len(log.actions)
    order = rng.permutation(n_rows) if shuffle else np.arange(n_rows)
    usable = order[rng.random(n_rows) < log.propensities.min() / log.propensities[order]]
    entrants = parse_agents(agents)
    rows = []
    for entrant, agent in [(entrant, entrant.make(_LogSpaces(log), seed)) for entrant in entrants]:
        rewards = []
        for row in usable:
            contexts = _contexts(log, row)
            if agent.act(contexts) == log.actions[row]:
                agent.update(contexts, int(log.actions[row]), float(log.rewards[row]))
                rewards.append(log.rewards[row])
        mean = np.mean(rewards) if rewards else np.nan
        rows.append({"agent": entrant.label, **_interval(mean, rewards), "rounds": len(rewards)})
    return pd.DataFrame(rows).sort_values("reward", ascending=False, ignore_index=True)


def policy_value(log: Log, policy: Any, *, seed: int = 0) -> pd.DataFrame:
    """A fixed policy's mean reward by IPS, self-normalised IPS and the doubly robust estimator.

    `policy` is an action's label, to always take it; an array (rows, actions) of probabilities; a function from
    `log.features` to such an array; or an agent, which must not have learned from these rows.
    """
    return _estimates(log, _probabilities(log, policy), _predicted_rewards(log, seed))


def fixed_policies(log: Log, agents: Sequence[AgentChoice], seed: int) -> pd.DataFrame:
    """`policy_value` for each constant action, and for each agent: trained on half of the log, judged on the rest."""
    predicted, order = _predicted_rewards(log, seed), np.random.default_rng(seed).permutation(len(log.actions))
    values = {f"always {label}": _estimates(log, _probabilities(log, label), predicted) for label in log.labels}
    seen, unseen = np.array_split(order, 2)
    arrays = {name: getattr(log, name)[unseen] for name in ("features", "actions", "rewards", "propensities")}
    rest = dataclasses.replace(log, **arrays)
    spaces = _LogSpaces(log)
    spaces.horizon = len(seen)
    for entrant in parse_agents(agents):
        agent = entrant.make(spaces, seed)
        if hasattr(agent, "action_probabilities"):
            for row in seen:
                agent.update(_contexts(log, row), int(log.actions[row]), float(log.rewards[row]))
            values[f"{entrant.label}, trained on half"] = policy_value(rest, agent, seed=seed)
    return pd.concat(values, names=["policy"]).reset_index(level=0).reset_index(drop=True)


def _probabilities(log: Log, policy: Any) -> np.ndarray:
    n_rows, n_arms = len(log.actions), len(log.labels)
    if hasattr(policy, "action_probabilities"):
        policy = [policy.action_probabilities(_contexts(log, row)) for row in range(n_rows)]
    elif callable(policy):
        policy = policy(log.features)
    elif np.ndim(policy) == 0:
        known = [key(label) for label in log.labels]
        policy = np.eye(n_arms)[[known.index(_checks.one_of("action", key(policy), known))] * n_rows]
    given = np.asarray(policy, dtype=float)
    if given.shape != (n_rows, n_arms) or not (given >= 0).all() or not np.allclose(given.sum(axis=1), 1, atol=1e-6):
        raise ValueError(f"a policy must give probabilities of shape {(n_rows, n_arms)} whose rows sum to 1")
    return given


def _predicted_rewards(log: Log, seed: int) -> np.ndarray:
    """A ridge regression for each action, cross-fitted so that no row is predicted from itself."""
    folds = np.random.default_rng(seed).permutation(len(log.actions)) % _FOLDS
    predicted = np.zeros((len(log.actions), len(log.labels)))
    for fold in np.unique(folds):
        for action in range(len(log.labels)):
            train = (folds != fold) & (log.actions == action)
            if train.sum() > 2:
                model = RidgeCV(np.logspace(-1, 4, 6)).fit(log.features[train].astype(float), log.rewards[train])
                predicted[folds == fold, action] = model.predict(log.features[folds == fold])
    return predicted


def _estimates(log: Log, probabilities: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    taken = np.arange(len(log.actions)), log.actions
    weights = probabilities[taken] / log.propensities
    if not weights.any():
        raise ValueError("the policy never takes a logged action, so the log says nothing about it")
    ips = weights * log.rewards
    normalised = ips.sum() / weights.sum()
    robust = (probabilities * predicted).sum(axis=1) + weights * (log.rewards - predicted[taken])
    rows = {
        "IPS": _interval(ips.mean(), ips),
        "self-normalised IPS": _interval(normalised, weights * (log.rewards - normalised) / weights.mean()),
        "doubly robust": _interval(robust.mean(), robust),
    }
    table = pd.DataFrame([{"estimator": name, **row} for name, row in rows.items()])
    return table.assign(effective_sample_size=weights.sum() ** 2 / (weights**2).sum())


def _interval(estimate: float, terms: Any) -> dict[str, float]:
    return {"reward": estimate, "reward_low": estimate - half_width(terms), "reward_high": estimate + half_width(terms)}
