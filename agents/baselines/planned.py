"""What agents share that plan their exploration on the first arms that they are offered."""

import copy
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from agents.base import Agent
from agents.choosing import Mask


class PlansOnArms(Agent):
    """Draws `n_explore` arms from `design`, or uniformly if there is none."""

    __tags__ = Agent.__tags__.but(any_number_of_arms=False, refuses_masks="it plans its exploration on all arms")
    fixed_arms = True
    design: np.ndarray | None = None
    n_explore: Any  # None until the arms are known
    horizon: int
    _arms: np.ndarray | None = None

    @abstractmethod
    def _choose_design(self, arms: np.ndarray) -> None: ...

    @abstractmethod
    def _exploration_length(self) -> float: ...

    @abstractmethod
    def _is_exploring(self) -> bool: ...

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        return Agent.predict(self._for_a_question(), observation, state, episode_start, deterministic)

    def action_probabilities(self, contexts: Any, mask: Any = None) -> np.ndarray:
        return Agent.action_probabilities(self._for_a_question(), contexts, mask)

    def _for_a_question(self) -> Agent:
        """The first arms that are played fix the plan; arms that are only asked about must not."""
        return copy.copy(self) if self._arms is None else self

    def _read(self, contexts: Any) -> np.ndarray:
        arms = super()._read(contexts)
        if self.fixed_arms and self._arms is not None and not np.array_equal(arms, self._arms):
            raise ValueError(f"{type(self).__name__} planned on a fixed arm set, but the contexts have changed")
        if self.fixed_arms and not arms.any():
            raise ValueError("all arms are zero, so there is nothing to explore")
        return arms

    def _plan(self, arms: np.ndarray) -> None:
        if self._arms is None:
            self._choose_design(arms)
            self._arms = arms.copy()
            self.n_explore = self.n_explore or min(max(math.ceil(self._exploration_length()), 1), self.horizon)

    def _choose(self, arms: np.ndarray, rng: np.random.Generator, mask: Mask) -> int:
        self._plan(arms)
        return int(rng.choice(len(arms), p=self.design)) if self._is_exploring() else super()._choose(arms, rng, mask)

    def _probabilities(self, arms: np.ndarray, mask: Mask) -> np.ndarray:
        self._plan(arms)
        if not self._is_exploring():
            return super()._probabilities(arms, mask)
        return np.full(len(arms), 1 / len(arms)) if self.design is None else self.design.copy()
