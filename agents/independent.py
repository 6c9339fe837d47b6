"""A single-agent algorithm on a multi-agent problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from agents.base import Agent


class IndependentCopies(Agent):
    """One copy for each agent, in `copies`; they share nothing."""

    plays_jointly = True

    def __init__(
        self, observation_space: Space, action_space: Space, build: Callable[[int, Space, Space, int], Any], seed: Any
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        layout = self.layout
        own = spaces.Box(-np.inf, np.inf, (layout.n_arms, *layout.context_shape)), spaces.Discrete(layout.n_arms)
        seeds = self.rng.integers(2**63, size=layout.n_agents).tolist()
        self.copies = [build(index, *own, own_seed) for index, own_seed in enumerate(seeds)]

    @property
    def theta_(self) -> np.ndarray:
        return np.stack([copy.theta_ for copy in self.copies], axis=-1)

    def act(self, contexts: Any) -> np.ndarray:
        return np.array([copy.act(own) for copy, own in self._paired(self._read(contexts))])

    def learn(self, arms: np.ndarray, action: np.ndarray, reward: np.ndarray) -> None:
        for (copy, own), arm, paid in zip(self._paired(arms), action.tolist(), reward.tolist(), strict=True):
            copy.update(own, arm, paid)

    def _read(self, contexts: Any) -> np.ndarray:
        """Whatever one copy would refuse must be refused before any other has moved."""
        arms = super()._read(contexts)
        for copy, own in self._paired(arms):
            if isinstance(copy, Agent) and not copy._any_number_of_arms:
                copy._read(own)
        return arms

    def _check_reward(self, reward: np.ndarray) -> None:
        if isinstance(self.copies[0], Agent):
            self.copies[0]._check_reward(reward)

    def _choose(self, arms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array([copy.predict(own)[0] for copy, own in self._paired(arms)])

    def _exploit(self, arms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array([copy.predict(own, deterministic=True)[0] for copy, own in self._paired(arms)])

    def _probabilities(self, arms: np.ndarray) -> np.ndarray:
        return np.array([copy.action_probabilities(own) for copy, own in self._paired(arms)])

    def _paired(self, arms: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        return list(zip(self.copies, arms.reshape(*arms.shape[:2], *self.layout.context_shape), strict=True))
