"""Many rounds at once, for an agent that sees one row for all arms."""

from typing import Any

import numpy as np

from agents.adaptive import AdaptiveESTC
from agents.contexts.blocks import DenseBlock


def learn(agent: Any, rows: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
    if type(agent) is AdaptiveESTC:
        block, outcomes = DenseBlock(np.ascontiguousarray(rows, float)), np.unique(rewards)[:3].tolist()
        agent._learn_many(block, actions, rewards, np.ones(len(rows)), outcomes, may_change=agent.n_updates > 0)
    else:
        for round_ in zip(rows, actions.tolist(), rewards.tolist(), strict=True):
            agent.update(*round_)


def values(agent: Any, rows: np.ndarray) -> np.ndarray:
    """(rows, arms): the expected rewards, but for an offset that a linear agent may leave out."""
    if type(agent) is AdaptiveESTC:
        means = agent._posterior_many(DenseBlock(np.ascontiguousarray(rows, float)), None)[0]
        return means.reshape(len(rows), agent.layout.n_arms)
    return rows @ agent.theta_ + agent._estimated_values(agent._read(np.zeros(rows.shape[1])))
