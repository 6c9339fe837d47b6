"""Other people's environments, made into the rounds that the runner and the built-in agents expect."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from agents import masking, registry
from estc_gym.bench.planning.trained import Frozen
from estc_gym.wrappers import DelayedRewards

_FEEDBACK = ("contexts", "action", "reward")


def adapted(env: gym.Env, factory: Any) -> gym.Env:
    """A subclass of `Agent` gets a `Discrete` observation as a one-hot row, and numbers its arms from 0."""
    if not registry.is_agent_class(factory):
        return env
    if isinstance(env, DelayedRewards):  # it must deliver the rounds as the agent saw them
        inner = adapted(env.env, factory)
        return env if inner is env.env else DelayedRewards(inner, env.delay, env.batch_size)
    actions = env.action_space
    if isinstance(actions, spaces.Discrete) and actions.start:
        env = gym.wrappers.TransformAction(env, lambda arm: arm + int(actions.start), spaces.Discrete(int(actions.n)))
    return _OneHot(env) if isinstance(env.observation_space, spaces.Discrete) else env


class _OneHot(gym.ObservationWrapper):
    single_context = True

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = spaces.Box(0, 1, (spaces.flatdim(env.observation_space),), np.float32)

    def observation(self, observation: Any) -> np.ndarray:
        return np.asarray(spaces.flatten(self.env.observation_space, observation), np.float32)


def own_copy(contexts: Any) -> Any:
    """An environment may refill one array for each round."""
    return contexts.copy() if type(contexts) is np.ndarray else copy.deepcopy(contexts)


def late_rewards(info: dict[str, Any]) -> Any:
    """What `DelayedRewards` delivers, or None if `info` has nothing like that."""
    found = info.get("feedback")
    if not isinstance(found, list | tuple) or not all(hasattr(one, name) for one in found for name in _FEEDBACK):
        return None
    return found


def masked_act(agent: Any, first_action: int) -> Callable[[Any, Any], Any]:
    if isinstance(agent, Frozen):
        return masking.masked_act(agent, first_action, "its predict must take action_masks, as MaskablePPO's does")
    return masking.masked_act(agent, first_action)
