"""What the spaces say about a bandit, and the checks on what an agent is handed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from agents._support import checks
from agents.rounds.forms import Form, NoContext
from agents.rounds.spaces import ForEachAgent, contexts_space, form_of, of_one_agent


@dataclass(frozen=True)
class Layout:
    n_arms: int
    form: Form
    n_agents: int | None = None
    is_box: bool = False  # the action is a point of [-1, 1]^d, and the observation says nothing

    @classmethod
    def of(cls, observation_space: Space, action_space: Space) -> "Layout":
        observation_space = contexts_space(observation_space)
        if isinstance(action_space, spaces.Box):
            if not isinstance(observation_space, spaces.Box):
                raise ValueError(f"the observation space must be a Box of contexts, got {observation_space}")
            if len(action_space.shape) != 1 or (action_space.low != -1).any() or (action_space.high != 1).any():
                raise ValueError(f"a Box action space must be the cube [-1, 1]^d, got {action_space}")
            return cls(0, NoContext((), 0, action_space.shape, observation_space.shape), is_box=True)
        if isinstance(action_space, spaces.Discrete) and action_space.start == 0:
            return cls(int(action_space.n), form_of(observation_space, (), int(action_space.n)))
        if isinstance(action_space, spaces.MultiDiscrete) and _is_uniform(action_space):
            n_agents, n_arms = len(action_space.nvec), int(action_space.nvec[0])
            return cls(n_arms, form_of(observation_space, (n_agents,), n_arms), n_agents)
        raise ValueError(f"the actions must be arms 0 to K - 1, for one agent or for each, got {action_space}")

    @property
    def n_features(self) -> int:
        return self.form.n_features

    @property
    def context_shape(self) -> tuple[int, ...]:
        return self.form.penalised_shape[: -1 if self.n_agents else None]

    @property
    def theta_shape(self) -> tuple[int, ...]:
        return self.form.theta_shape

    @property
    def lead(self) -> tuple[int, ...]:
        return (self.n_agents,) if self.n_agents else ()

    def action(self, action: Any, arms: np.ndarray) -> Any:
        if self.is_box:
            point = checks.finite_array("action", action)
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

    def mask(self, mask: Any, arms: np.ndarray) -> np.ndarray | None:
        """None if every arm may be played. Gymnasium's masks are integers, 0 and 1."""
        if self.is_box:
            raise ValueError("a mask is not defined for a Box action space")
        given, shape = np.asarray(mask), arms.shape[:-1]
        if given.shape != shape or given.dtype.kind not in "biuf" or ((given != 0) & (given != 1)).any():
            raise ValueError(
                f"mask must be booleans of shape {shape}, True for the arms that may be played; got {mask!r}"
            )
        if not given.any(axis=-1).all():
            raise ValueError("mask must leave an arm that may be played")
        return None if given.all() else given.astype(bool)

    def reward(self, reward: Any) -> Any:
        if type(reward) is float and not self.n_agents and abs(reward) < 1e150:
            return reward
        given = checks.finite_array("reward", reward)
        if given.shape != self.lead:
            what = f'{self.n_agents} numbers, info["rewards"]' if self.n_agents else "one number"
            raise ValueError(f"reward must be {what}; got shape {given.shape}")
        return given if self.n_agents else float(given)

    def chosen(self, arms: np.ndarray, action: Any) -> np.ndarray:
        return arms[range(self.n_agents), action] if self.n_agents else arms[action]


def own_spaces(observation_space: Space, layout: Layout) -> tuple[Space, Space]:
    """The spaces of one of several agents."""
    if isinstance(layout.form, ForEachAgent):
        return of_one_agent(contexts_space(observation_space)), spaces.Discrete(layout.n_arms)
    return spaces.Box(-np.inf, np.inf, (layout.n_arms, *layout.context_shape)), spaces.Discrete(layout.n_arms)


def _is_uniform(space: spaces.MultiDiscrete) -> bool:
    return space.nvec.ndim == 1 and len(set(space.nvec)) == 1 and not space.start.any()
