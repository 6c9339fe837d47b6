"""Many rounds at once, where one row serves all arms. Rows are an array or a CSR matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._support.stored import Arrays, read_keys, write_keys
from agents.base import Agent
from agents.models.base import RewardModel, checked_posterior
from agents.models.engine.history import Rounds
from agents.models.trainers import trainer_for
from agents.rounds.blocks import block_of
from agents.rounds.candidates import Schema, candidates_of, with_every_group

_AGENT_STATE_VERSION = 1


def teach_model(
    model: RewardModel, schema: Schema, rounds: tuple[Any, ...], outcomes: list[float], is_ordered: bool
) -> None:
    """`rounds` has the rows, arms, rewards and weights.

    A built-in model is also told up to three different single rewards, and whether the order is that of time.
    """
    rows, arms, rewards, weights = rounds
    played = candidates_of(block_of(rows), arms.astype(np.int64), schema)
    trainer_for(model).add(Rounds(played, rewards, weights), outcomes, ordered=is_ordered)


def ask_model(model: RewardModel, schema: Schema, rows: Any, arms: np.ndarray | None) -> np.ndarray:
    """Means and variances: (2, rows) with an arm for each row, or (2, rows, arms) for None."""
    block = block_of(rows)
    candidates = (
        with_every_group(block, schema) if arms is None else candidates_of(block, arms.astype(np.int64), schema)
    )
    found = checked_posterior(model, candidates)
    moments = np.array([found.mean, found.variance])
    return moments.reshape(2, len(block), -1) if arms is None else moments


def model_slopes(model: RewardModel, features: np.ndarray, n_arms: int) -> np.ndarray:
    """(features, arms): a built-in model's best linear approximation, for some increasing features."""
    slopes = trainer_for(model).summary().slopes()
    if slopes is None:
        raise ValueError(f"{type(model).__name__} has no linear part, and so no effects to report")
    is_wanted = np.isin(slopes.features, features)
    values = np.zeros((len(features), n_arms))
    known = slice(None) if slopes.values.shape[1] == 1 else slice(slopes.values.shape[1])
    values[features.searchsorted(slopes.features[is_wanted]), known] = slopes.values[is_wanted]
    return values


def is_curved(model: RewardModel) -> bool:
    return trainer_for(model).summary().is_curved()


def learn(agent: Any, rows: Any, arms: np.ndarray, rewards: np.ndarray) -> None:
    """Rounds from one world, in no order."""
    model = agent._own_model() if isinstance(agent, Agent) else None
    if model is None:
        for round_ in zip(rows, arms.tolist(), rewards.tolist(), strict=True):
            agent.update(*round_)
        return
    outcomes = np.unique(rewards)[:3].tolist()
    teach_model(model, agent._reader.schema, (rows, arms, rewards, np.ones(len(arms))), outcomes, is_ordered=False)
    agent._model_trainer = trainer_for(model, agent._n_learned + len(arms))
    agent._note_rounds_learned(len(arms))


def posterior(agent: Any, rows: np.ndarray, arms: np.ndarray | None) -> np.ndarray:
    """As `ask_model`. Without a posterior the variances are NaN, and the means may lack an offset that all share."""
    if agent._takes_models and agent._coefficients is None:
        return ask_model(agent.model, agent._reader.schema, rows, arms)
    theta = agent.theta_
    means = rows @ theta + agent._estimated_values(agent._read(np.zeros(len(theta))))
    variances = np.full(means.shape, np.nan)
    if agent._has_posterior:
        variances = np.square([agent.uncertainty(row) for row in rows])
    moments = np.array([means, variances])
    return moments if arms is None else moments[:, np.arange(len(arms)), arms]


def agent_state(agent: Agent) -> Arrays | None:
    """None unless all that it has learned is known to be in its stored keys."""
    if agent._has_users_methods() or not agent._is_storable:
        return None
    arrays = {"version": np.array(_AGENT_STATE_VERSION)}
    write_keys(agent, arrays)
    return arrays


def restore_agent(agent: Agent, state: Mapping[str, np.ndarray]) -> None:
    read_keys(agent, state)
