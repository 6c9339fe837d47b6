"""An agent, and the rows that it has learned from. Those rows, in their batches, determine it."""

import inspect
from functools import cache
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

import agents
from agents import in_bulk, registry
from agents.estimation import SquaredLoss

# They need their own choices, or give no expected reward.
_CANNOT_LEARN = ("dr-lasso", "ppo", "a2c", "dqn", "vw", "mabwiser", "logistic-ts")
_COMMITS = (agents.ESTC, agents.HaoESTC)
_MOST_FOR_OFFSET = 50_000


class Batch(NamedTuple):
    features: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray  # NaN where unknown


class _Spaces(gym.Env):
    single_context = per_arm = True

    def __init__(self, width: int, n_actions: int, horizon: int) -> None:
        self.observation_space, self.horizon = gym.spaces.Box(-np.inf, np.inf, (max(width, 1),)), horizon
        self.action_space = gym.spaces.Discrete(n_actions)


def check_agent(name: str, arguments: dict[str, Any]) -> None:
    if name in _CANNOT_LEARN:
        raise ValueError(f"{name} cannot learn from a log; use adaptive-estc, linucb, greedy, sa-lasso or estc")
    agent = _make(name, arguments, 2, 2, 100, 0)
    if not isinstance(agent, agents.Agent) or type(getattr(agent, "loss", SquaredLoss())) is not SquaredLoss:
        raise ValueError("a Policy needs an Agent whose estimate is of the reward itself")


def _make(name: str, arguments: dict[str, Any], width: int, n_actions: int, n_rows: int, seed: int) -> Any:
    factory = registry.lookup(name)
    told: dict[str, Any] = {"n_explore": n_rows} if factory in _COMMITS else {}
    if "noise_std" in inspect.signature(factory).parameters:
        told["noise_std"] = 0.5  # it sets only widths, which a Policy does not use
    return agents.make(name, _Spaces(width, n_actions, n_rows), seed, **told | arguments)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class Learner:
    def __init__(self, name: str, arguments: dict[str, Any], n_actions: int, seed: int, batches: list[Batch]) -> None:
        self._recipe, self._n_actions, self._seed = (name, arguments), n_actions, seed
        self.batches, self.counts = list[Batch](), np.zeros(n_actions)
        self._agent: Any = None
        self._n_learned, self._offset = 0, 0.0
        for batch in batches:
            self.add(batch)

    def add(self, batch: Batch) -> None:
        self.batches.append(batch)
        self.counts += np.bincount(batch.actions, minlength=self._n_actions)

    @property
    def agent(self) -> Any:
        """It catches up when it is needed, so that a run of updates costs an agent that commits one fit."""
        if self._n_learned < len(self.batches):
            if self._agent is None or isinstance(self._agent, _COMMITS):
                width, n_rows = self.batches[0].features.shape[1], int(self.counts.sum())
                self._agent, self._n_learned = _make(*self._recipe, width, self._n_actions, n_rows, self._seed), 0
            with _libraries().limit(limits=1):  # the number of threads changes the last bits, and so the fit
                for features, actions, rewards, _ in self.batches[self._n_learned :]:
                    in_bulk.learn(self._agent, _padded(features), actions, rewards)
                self._n_learned, self._offset = len(self.batches), self._mean_error()
        return self._agent

    def expected_rewards(self, features: np.ndarray) -> np.ndarray:
        return in_bulk.values(self.agent, _padded(features)) + self._offset

    def latest(self, most: int) -> Batch:
        recent, count = [], 0
        for batch in reversed(self.batches):
            recent.append(Batch(*(part[-(most - count) :] for part in batch)))
            if (count := count + len(batch.actions)) >= most:
                break
        return Batch(*map(np.concatenate, zip(*recent, strict=True)))

    def _mean_error(self) -> float:
        """A linear agent leaves out the intercept, which no choice depends on."""
        if isinstance(self._agent, agents.AdaptiveESTC):
            return 0.0
        features, actions, rewards, _ = self.latest(_MOST_FOR_OFFSET)
        return float(
            np.mean(rewards - in_bulk.values(self._agent, _padded(features))[np.arange(len(actions)), actions])
        )


def _padded(features: np.ndarray) -> np.ndarray:
    """An agent needs at least one feature."""
    return features if features.shape[1] else np.zeros((len(features), 1))
