"""Many rounds at once, for an agent that sees one row for all arms."""

from typing import Any

import numpy as np

from agents.adaptive import AdaptiveESTC

_FEW = 64  # rounds, which are learned one by one as in play
_CHUNK = 2048  # rows, which stay in the processor's cache


def learn(agent: Any, rows: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
    if type(agent) is AdaptiveESTC and (len(rows) > _FEW or not agent.n_updates):
        agent._learn_rows(rows, actions, rewards)
    else:
        for round_ in zip(rows, actions.tolist(), rewards.tolist(), strict=True):
            agent.update(*round_)


def values(agent: Any, rows: np.ndarray) -> np.ndarray:
    """(rows, arms): the expected rewards, but for an offset that a linear agent may leave out."""
    if type(agent) is AdaptiveESTC:
        return np.concatenate(
            [agent._values_of_rows(rows[at : at + _CHUNK]) for at in range(0, len(rows) or 1, _CHUNK)]
        )
    return rows @ agent.theta_ + agent._estimated_values(agent._read(np.zeros(rows.shape[1])))
