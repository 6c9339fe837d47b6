"""Measures besides regret, which are taken at a run's checkpoints."""

import copy
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from agents import Agent
from estc_gym import _checks
from estc_gym.envs.base import BanditEnv
from estc_gym.envs.round_view import RoundView
from estc_gym.wrappers import DelayedRewards

#: Each by its name. None stands for a built-in one, or for a key of `info`.
Metrics = dict[str, Callable[[gym.Env, Any], float] | None]
_OF_THETA = ("estimation_error", "support_precision", "support_recall")
BUILT_IN = (*_OF_THETA, "optimal_share", "simple_regret")
_NO_REGRET = 1e-12


class Meter:
    """One run's measures. One that an agent cannot give, such as an error without an estimate, is NaN."""

    def __init__(self, metrics: Metrics, env: gym.Env, agent: Any) -> None:
        self._metrics = metrics
        self._env = env
        self._agent = agent
        self._simple_regret = math.nan
        self._rounds: list[int] = []
        self._values: dict[str, list[float | None]] = {name: [] for name in metrics}

    def before_step(self, contexts: Any, mask: Any) -> None:
        """The simple regret is that of the agent's choice for this round if it did not explore."""
        if "simple_regret" in self._metrics and self._metrics["simple_regret"] is None:
            action = _greedy_action(self._agent, contexts, mask)
            self._simple_regret = math.nan if action is None else _regret_of(self._env, action)

    def after_update(self, info: dict[str, Any], regrets: Any) -> None:
        self._rounds.append(len(regrets))
        for name, function in self._metrics.items():
            value = self._built_in(name, info, regrets) if function is None else function(self._env, self._agent)
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
                raise ValueError(f"the metric {name!r} must be one number, got {value!r}")
            number = float(np.asarray(value).item())
            self._values[name].append(number if math.isfinite(number) else None)
        self._simple_regret = math.nan

    def record(self) -> dict[str, Any]:
        return {"metric_rounds": self._rounds, "metrics": self._values}

    def _share_without(self, regrets: Any) -> float:
        """A slate's regret comes with its last step."""
        size = self._env.get_wrapper_attr("slate_size") if self._env.has_wrapper_attr("slate_size") else 1
        of_rounds = np.array(regrets)[size - 1 :: size]
        return float(np.mean(of_rounds <= _NO_REGRET)) if len(of_rounds) else math.nan

    def _built_in(self, name: str, info: dict[str, Any], regrets: Any) -> Any:
        if name in _OF_THETA:
            return _of_theta(name, getattr(self._agent, "theta_", None), getattr(self._env.unwrapped, "theta", None))
        if name == "optimal_share":
            return math.nan if np.isnan(regrets).any() else self._share_without(regrets)
        return self._simple_regret if name == "simple_regret" else info.get(name, math.nan)


def check_names(metrics: Metrics, env: gym.Env, seed: int) -> None:
    """Refuses what is neither built in nor in the first round's `info`."""
    keys = [name for name, function in metrics.items() if function is None and name not in BUILT_IN]
    if keys:
        mask = env.reset(seed=seed)[1].get("action_mask")
        actions = copy.deepcopy(env.action_space)
        actions.seed(seed)
        action = actions.sample() if mask is None else np.argmax(mask, axis=-1) + first_action(env)
        info = env.step(action)[4]
        for name in keys:
            _checks.one_of("metric", name, [*BUILT_IN, *info])


def first_action(env: gym.Env) -> int:
    return int(env.action_space.start) if isinstance(env.action_space, gym.spaces.Discrete) else 0


def _of_theta(name: str, estimate: Any, truth: Any) -> float:
    if estimate is None or truth is None or np.size(estimate) != np.size(truth):
        return math.nan
    estimate, truth = np.ravel(estimate), np.ravel(truth)
    if name == "estimation_error":
        return float(np.linalg.norm(estimate - truth))
    n_claimed = np.count_nonzero(estimate if name == "support_precision" else truth)
    return np.count_nonzero((estimate != 0) & (truth != 0)) / n_claimed if n_claimed else math.nan


def _greedy_action(agent: Any, contexts: Any, mask: Any) -> Any:
    if mask is not None and not np.all(mask):
        if not isinstance(agent, Agent):
            return None
        return np.where(mask, agent.__values__(contexts), -np.inf).argmax(axis=-1)
    return agent.predict(contexts, deterministic=True)[0][()] if hasattr(agent, "predict") else None


def _regret_of(env: gym.Env, action: Any) -> float:
    """In the round on offer, which stays unplayed."""
    while isinstance(env, DelayedRewards | gym.wrappers.TimeLimit):
        env = env.env
    if isinstance(env, BanditEnv):
        return RoundView(env).regret_of(action)
    return copy.deepcopy(env).step(action)[4].get("regret", math.nan)
