"""Sparse linear bandits whose actions are the whole cube [-1, 1]^d."""

import math

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import Agent
from agents.choosing import Mask


class SelectiveETC(Agent):
    """Lattimore, Crammer and Szepesvari (2015): random signs on each coordinate until its own sign is certain.

    It assumes |theta|_1 <= 1 and noise of size at most 1. `exploration` multiplies the confidence width.

    Args:
        horizon: What `agents.make` tells it of the environment.
    """

    __tags__ = Agent.__tags__.but(plays_arms=False, plays_box=True)

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 1.0,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.exploration = checks.number("exploration", exploration)
        self.horizon = checks.count("horizon", checks.known("horizon", horizon))
        #: +-1 for a closed coordinate, 0 for an open one.
        self.signs = np.zeros(self.layout.n_features)

    def learn(self, arms: np.ndarray, action: np.ndarray, reward: float) -> None:
        n, is_open = self.n_updates, self.signs == 0
        self.coefficients += is_open * (action * reward - self.coefficients) / n
        width = 2 * math.sqrt((1 / n + 1 / n**2) * math.log(self.horizon * math.sqrt(2 * n + 1)))
        closing = is_open & (np.abs(self.coefficients) > self.exploration * width)
        self.signs[closing] = np.sign(self.coefficients[closing])

    def _choose(self, arms: np.ndarray, rng: np.random.Generator, mask: Mask) -> np.ndarray:
        coins = 2 * rng.integers(2, size=len(self.signs)) - 1
        return np.where(self.signs == 0, coins, self.signs).astype(np.float32)

    def _exploit(self, arms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.sign(self.coefficients).astype(np.float32)
