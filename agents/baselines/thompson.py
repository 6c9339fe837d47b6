"""The textbook agent that ignores features."""

from typing import Any

import numpy as np
from gymnasium import Space

from agents._support.stored import keys
from agents.base import Agent
from agents.choosing import Mask, best_arm, shares_of_best

_PROBABILITY_DRAWS = 2000


class Thompson(Agent):
    """Thompson (1933): ignores the features, and plays the arm that is best in a draw from each arm's posterior.

    While every reward is 0 or 1, the posteriors are Beta with a uniform prior. Otherwise it plays each arm twice, and
    they are normal with the variance that the arms' rewards have about their own means. `theta_` is all zero.

    Source: doi 10.1093/biomet/25.3-4.285.
    """

    __tags__ = Agent.__tags__.but(is_storable=True, compact_from=0, any_number_of_arms=False)
    __stored__ = keys(
        plays=("_plays", np.ndarray),
        means=("_means", np.ndarray),
        squares=("_squares", float),
        is_binary=("_is_binary", bool),
    )

    def __init__(self, observation_space: Space, action_space: Space, *, seed: int | None = None) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._plays, self._means = np.zeros((2, self.layout.n_arms))
        self._squares, self._is_binary = 0.0, True

    def learn(self, arms: Any, action: int, reward: float) -> None:
        played = (self.layout.all_agents, action) if self.layout.n_agents else action
        plays, before = self._plays[played] + 1, self._means[played]
        after = before + (reward - before) / plays
        self._plays[played], self._means[played] = plays, after
        self._squares += (reward - before) * (reward - after)
        self._is_binary = self._is_binary and are_binary(reward)

    def _estimated_values(self, arms: Any) -> np.ndarray:
        if self._is_binary:
            return (self._means * self._plays + 1) / (self._plays + 2)
        return np.where(self._plays > 0, self._means, self._means @ self._plays / self._plays.sum())

    def _choose(self, arms: Any, rng: np.random.Generator, mask: Mask) -> int:
        return best_arm(self._draws(rng, 1, mask)[0], rng, mask)

    def _probabilities(self, arms: Any, mask: Mask) -> np.ndarray:
        return shares_of_best(self._draws(self._scratch_rng(arms), _PROBABILITY_DRAWS, mask), mask).mean(axis=0)

    def _draws(self, rng: np.random.Generator, count: int, mask: Mask) -> np.ndarray:
        plays, shape = self._plays, (count, *self._plays.shape)
        if self._is_binary:
            return rng.beta(1 + self._means * plays, 1 + (1 - self._means) * plays, shape)
        if (plays if mask is None else plays[mask]).min() < 2:
            return np.broadcast_to(-plays, shape)
        divisors = np.maximum(plays, 1)
        variance = self._squares / (divisors.sum(axis=-1) - plays.shape[-1])
        return rng.normal(self._means, np.sqrt(variance[..., None] / divisors), shape)


def are_binary(rewards: Any) -> bool:
    return bool(((rewards == 0) | (rewards == 1)).all()) if isinstance(rewards, np.ndarray) else rewards in (0, 1)
