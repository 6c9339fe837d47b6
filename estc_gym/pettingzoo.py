"""The multi-agent problems as a PettingZoo `ParallelEnv`. Needs the extra `pettingzoo`."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from estc_gym import _checks

_checks.import_extra("pettingzoo", "pettingzoo")
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["parallel_env"]


def parallel_env(env_id: str = "MultiAgentLassoBandit-v0", **arguments: Any) -> ParallelEnv:
    """`gym.make(env_id, **arguments)`, with each agent's contexts, action and reward under its own name."""
    return _ParallelBandit(gym.make(env_id, **arguments))


def _own_parts(contexts: Any) -> list[Any]:
    if isinstance(contexts, dict):
        return [dict(zip(contexts, own, strict=True)) for own in zip(*contexts.values(), strict=True)]
    return list(contexts)


def _own_spaces(space: Any) -> list[gym.Space]:
    if isinstance(space, spaces.Dict):
        return list(map(spaces.Dict, _own_parts({name: _own_spaces(part) for name, part in space.items()})))
    boxes: list[Any] = [type(space)(*bounds, dtype=space.dtype) for bounds in zip(space.low, space.high, strict=True)]
    for box in boxes if getattr(space, "single_context", False) else ():
        box.single_context = True
    return boxes


class _ParallelBandit(ParallelEnv):
    def __init__(self, env: gym.Env) -> None:
        observations, actions = env.observation_space, env.action_space
        if not isinstance(actions, spaces.MultiDiscrete):
            needed = "a multi-agent environment whose agents play together"
            raise ValueError(f"a ParallelEnv needs {needed}, but the action space is {actions}")
        self.env = env
        self.metadata = {**env.metadata, "name": "estc_gym_bandit_v0"}
        self.render_mode = env.render_mode
        self.possible_agents = [f"agent_{i}" for i in range(len(actions.nvec))]
        self.agents: list[str] = []
        self.action_spaces = self._by_name([spaces.Discrete(n_arms) for n_arms in actions.nvec])
        self.observation_spaces = self._by_name(_own_spaces(observations))
        self.state_space = observations
        self._state: Any = None

    def state(self) -> Any:
        """All agents' contexts, as the Gymnasium environment shows them."""
        if self._state is None:
            raise gym.error.ResetNeeded("no episode has begun; call reset() before state()")
        return copy.deepcopy(self._state)

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        contexts, _ = self.env.reset(seed=seed, options=options)
        self._state = copy.deepcopy(contexts)
        self.agents = list(self.possible_agents)
        self._cumulative_regrets = np.zeros(len(self.agents))
        return self._by_name(_own_parts(contexts)), {name: {} for name in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        names = self.possible_agents
        if set(actions) != set(names):
            raise ValueError(f"actions must have one entry for each of {names}, got {list(actions)}")
        contexts, _, _, truncated, info = self.env.step(np.array([actions[name] for name in names]))
        self._state = copy.deepcopy(contexts)
        self._cumulative_regrets += info["regrets"]
        infos = [
            {"regret": float(regret), "cumulative_regret": float(total), "optimal_action": int(best)}
            for regret, total, best in zip(
                info["regrets"], self._cumulative_regrets, info["optimal_action"], strict=True
            )
        ]
        if truncated:
            self.agents = []
        rewards = self._by_name(info["rewards"].tolist())
        ended = dict.fromkeys(names, False), dict.fromkeys(names, truncated)
        return self._by_name(_own_parts(contexts)), rewards, *ended, self._by_name(infos)

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _by_name(self, items: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, items, strict=True))
