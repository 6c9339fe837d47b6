"""Many rounds at once, for an agent that sees one row for all arms."""

from typing import Any

import numpy as np

from agents.adaptive import AdaptiveESTC

_FEW = 64  # rounds, which are learned one by one as in play


def learn(agent: Any, rows: np.ndarray, actions: np.ndarray, rewards: np.ndarray, propensities: Any = None) -> None:
    if type(agent) is AdaptiveESTC and (len(rows) > _FEW or not agent.n_updates):
        agent._learn_rows(rows, actions, rewards, propensities is not None and _one_arm_pays(rewards, propensities))
    else:
        for round_ in zip(rows, actions.tolist(), rewards.tolist(), strict=True):
            agent.update(*round_)


def values(agent: Any, rows: np.ndarray) -> np.ndarray:
    """(rows, arms): the expected rewards, but for an offset that a linear agent may leave out."""
    if type(agent) is AdaptiveESTC:
        return agent._values_of_rows(rows)
    return rows @ agent.theta_ + agent._estimated_values(agent._read(np.zeros(rows.shape[1])))


def _one_arm_pays(rewards: np.ndarray, propensities: np.ndarray) -> bool:
    """The mean of success / propensity estimates how many arms pay in a round, whatever the logging policy."""
    paying = (rewards > rewards.min()) / propensities
    error = paying.std() / np.sqrt(len(paying))
    return bool(len(np.unique(rewards)) == 2 and error < 0.25 and abs(paying.mean() - 1) < 2.8 * error)
