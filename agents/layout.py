"""What the spaces say about a bandit, and the checks on what an agent is handed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from agents import _checks


@dataclass(frozen=True)
class Layout:
    """Inside an agent a round is `arms`: float64, (n_arms, n_features) or (n_agents, n_arms, n_features)."""

    n_arms: int
    context_shape: tuple[int, ...]
    n_agents: int | None = None
    is_box: bool = False  # the action is a point of [-1, 1]^d, and the observation says nothing
    observation_shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, observation_space: Space, action_space: Space) -> "Layout":
        if not isinstance(observation_space, spaces.Box):
            raise ValueError(f"the observation space must be a Box of contexts, got {observation_space}")
        shape = observation_space.shape
        if isinstance(action_space, spaces.Box):
            if len(action_space.shape) != 1 or (action_space.low != -1).any() or (action_space.high != 1).any():
                raise ValueError(f"a Box action space must be the cube [-1, 1]^d, got {action_space}")
            return cls(0, action_space.shape, is_box=True, observation_shape=shape)
        lead: tuple[int, ...]
        if isinstance(action_space, spaces.Discrete) and action_space.start == 0:
            lead = (int(action_space.n),)
        elif isinstance(action_space, spaces.MultiDiscrete) and _is_uniform(action_space):
            lead = (len(action_space.nvec), int(action_space.nvec[0]))
        else:
            raise ValueError(f"the actions must be arms 0 to K - 1, for one agent or for each, got {action_space}")
        if len(shape) == 1 and shape[0] % math.prod(lead) == 0:
            context_shape: tuple[int, ...] = (shape[0] // math.prod(lead),)
        elif len(shape) > len(lead) and shape[: len(lead)] == lead:
            context_shape = shape[len(lead) :]
        else:
            raise ValueError(f"the observation must hold one context for each arm, {(*lead, '...')}, got {shape}")
        return cls(lead[-1], context_shape, lead[0] if len(lead) == 2 else None, observation_shape=shape)

    @property
    def n_features(self) -> int:
        return math.prod(self.context_shape)

    @property
    def theta_shape(self) -> tuple[int, ...]:
        return (*self.context_shape, self.n_agents) if self.n_agents else self.context_shape

    @property
    def lead(self) -> tuple[int, ...]:
        return (self.n_agents,) if self.n_agents else ()

    def arms(self, contexts: Any, any_number: bool) -> np.ndarray:
        array = _checks.finite_array("contexts", contexts)
        if array.shape == self.observation_shape:
            is_as_wanted = self.is_box or (array.ndim == 2 and not self.n_agents)
            return array if is_as_wanted else array.reshape(*self.lead, self.n_arms, -1)
        lead = self.lead
        if array.shape == (math.prod(self.observation_shape),) and not self.is_box:
            return array.reshape(*lead, self.n_arms, -1)
        if not self.is_box and array.ndim > len(lead) and array.size:
            n_arms = array.shape[len(lead)] if any_number else self.n_arms
            if array.shape == (*lead, n_arms, *self.context_shape):
                return array.reshape(*lead, n_arms, -1)
        note = ", with any number of arms" if any_number and not self.is_box else ""
        raise ValueError(f"contexts must have shape {self.observation_shape}{note}; got {array.shape}")

    def split_batch(self, observation: Any) -> list[Any] | None:
        """The rounds of a batch, flattened or not; None if this is a single round."""
        array, shape = _checks.finite_array("observation", observation), self.observation_shape
        is_flat_batch = array.shape[1:] == (math.prod(shape),) and array.shape != shape
        return list(array) if is_flat_batch or array.ndim == len(shape) + 1 else None

    def action(self, action: Any, arms: np.ndarray) -> Any:
        if self.is_box:
            point = _checks.finite_array("action", action)
            if point.shape != self.context_shape or np.abs(point).max() > 1:
                raise ValueError(f"action must have shape {self.context_shape} and entries in [-1, 1]")
            return point
        n_arms = arms.shape[-2]
        if type(action) is int and not self.n_agents and 0 <= action < n_arms:
            return action
        chosen = np.asarray(action)
        if chosen.shape != self.lead or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= n_arms:
            what = f"{self.n_agents} integers" if self.n_agents else "an integer"
            raise ValueError(f"action must be {what} from 0 to {n_arms - 1}, got {action!r}")
        return chosen if self.n_agents else int(chosen)

    def reward(self, reward: Any) -> Any:
        if type(reward) is float and not self.n_agents and abs(reward) < 1e150:
            return reward
        given = _checks.finite_array("reward", reward)
        if given.shape != self.lead:
            what = f'{self.n_agents} numbers, info["rewards"]' if self.n_agents else "one number"
            raise ValueError(f"reward must be {what}; got shape {given.shape}")
        return given if self.n_agents else float(given)

    def chosen(self, arms: np.ndarray, action: Any) -> np.ndarray:
        return arms[range(self.n_agents), action] if self.n_agents else arms[action]


def _is_uniform(space: spaces.MultiDiscrete) -> bool:
    return space.nvec.ndim == 1 and len(set(space.nvec)) == 1 and not space.start.any()
