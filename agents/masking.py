"""Asks any agent for an action under a mask."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.base import Agent

_ADVICE = "its act must take the argument `mask`, and obey it"


def masked_act(agent: Any, first_action: int, advice: str = _ADVICE) -> Callable[[Any, Any], Any]:
    """`act` under a mask, for one round or a batch. An agent that takes none must happen to obey it."""
    takes_mask = isinstance(agent, Agent) or "mask" in inspect.signature(agent.act).parameters

    def act(contexts: Any, mask: Any) -> Any:
        action = agent.act(contexts, mask=mask) if takes_mask else agent.act(contexts)
        arms = np.asarray(action).reshape(*np.shape(mask)[:-1], 1) - first_action
        if not np.take_along_axis(np.asarray(mask), arms, axis=-1).all():
            raise ValueError(f"the agent chose {action}, which info['action_mask'] rules out; {advice}")
        return action

    return act


def first_action(action_space: Any) -> int:
    """The action that a mask's first entry stands for."""
    return int(action_space.start) if isinstance(action_space, spaces.Discrete) else 0
