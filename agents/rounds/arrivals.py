"""Rounds in which one of several agents arrives, and has a dense row for each arm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.rounds import reading
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.layout import Arms, Layout
from agents.rounds.spaces import Shape
from agents.rounds.vectors import SparseVector


class ArrivalArms(np.ndarray):
    """The array (arms, features) of a round, which also says whose it is."""

    agent: int

    def __array_finalize__(self, source: Any) -> None:
        self.agent = getattr(source, "agent", 0)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is worked out from it is a plain array."""
        return array[()] if return_scalar else array.view(np.ndarray)


def arriving_agent(observation: Any, n_agents: int) -> int:
    agent = np.asarray(observation.get("agent") if isinstance(observation, Mapping) else None)
    if agent.shape or agent.dtype.kind not in "iu" or not 0 <= agent < n_agents or "contexts" not in observation:
        raise ValueError(f"the observation must be a dict of an agent from 0 to {n_agents - 1} and its contexts")
    return int(agent)


def split_arrivals(observation: Any) -> list[Any] | None:
    """The rounds of a batch; None if this is a single round."""
    if not isinstance(observation, Mapping) or not np.ndim(observation.get("agent", 0)):
        return None
    contexts = observation["contexts"]
    parts = reading.split_agents(contexts, (len(observation["agent"]), 0))
    return [{"agent": agent, "contexts": own} for agent, own in zip(observation["agent"], parts, strict=True)]


class ArrivalLayout(Layout):
    """For an agent that estimates all `n_arriving` parameters jointly. Coefficients are (agents, features)."""

    def read(self, contexts: Any, any_number_of_arms: bool) -> ArrivalArms:
        agent = arriving_agent(contexts, self.n_tasks)
        arms = super().read(contexts["contexts"], any_number_of_arms).view(ArrivalArms)
        arms.agent = agent
        return arms

    def split_batch(self, observation: Any) -> list[Any] | None:
        return split_arrivals(observation)

    @property
    def theta_shape(self) -> Shape:
        return (*self.row_shape, self.n_tasks)

    @property
    def penalised_shape(self) -> Shape:
        return self.theta_shape

    def as_bytes(self, arms: Arms) -> bytes:
        return arms.agent.to_bytes(8) + arms.tobytes()

    def chosen(self, arms: Arms, action: Any) -> SparseVector:
        """Over the entries of theta, flattened."""
        row = np.asarray(arms[action])
        used = row.nonzero()[0]
        return SparseVector(used * self.n_tasks + arms.agent, row[used], self.width * self.n_tasks)

    def values(self, arms: Arms, coefficients: Any) -> np.ndarray:
        return np.asarray(arms).dot(coefficients[arms.agent])

    def candidates(self, arms: Arms) -> Candidates:
        return self.candidates_of(np.asarray(arms), np.full(len(arms), arms.agent))

    def zero_coefficients(self) -> np.ndarray:
        return np.zeros((self.n_tasks, self.width))

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.repeat(groups, self.n_tasks)

    def _schema(self) -> Schema:
        return Schema(self.row_shape, self.n_tasks, True, False, False)
