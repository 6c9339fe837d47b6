"""Which of several agents plays in each round."""

from typing import Any

import numpy as np
from gymnasium import spaces

from estc_gym import _checks


class Arrivals:
    """One agent plays in each round: one drawn at random, or each in turn for an equal part of the horizon."""

    def __init__(self, order: str, rates: Any, n_agents: int) -> None:
        self.order, self.n_agents = order, n_agents
        given = np.ones(n_agents) if rates is None else np.array(rates)
        are_numbers = given.shape == (n_agents,) and given.dtype.kind in "biuf"
        if not (are_numbers and (np.isfinite(given) & (given >= 0)).all() and given.any()):
            raise ValueError(f"arrival_rates must be {n_agents} numbers from 0 up, not all 0; got {rates!r}")
        self._bounds = given.cumsum() / given.cumsum()[-1]

    @classmethod
    def of(cls, order: str, rates: Any, n_agents: int | None) -> "Arrivals | None":
        """None if all agents play together."""
        _checks.one_of("arrivals", order, ["together", "random", "in-turn"])
        if rates is not None and order != "random":
            raise ValueError("arrival_rates needs arrivals='random'")
        if order == "together":
            return None
        if not n_agents:
            advice = "a table has them with task=, and ratings with users_as_tasks=True"
            raise ValueError(f"arrivals={order!r} needs several agents; {advice}")
        return cls(order, rates, n_agents)

    def draw(self, rng: np.random.Generator, start: int, count: int, horizon: int) -> np.ndarray:
        """The agents of those rounds. The round after the horizon is the last task's."""
        if self.order == "in-turn":
            return np.minimum(np.arange(start, start + count) * self.n_agents // horizon, self.n_agents - 1)
        return self._bounds.searchsorted(rng.random(count), "right")

    def space(self, contexts: spaces.Space) -> spaces.Dict:
        return spaces.Dict({"agent": spaces.Discrete(self.n_agents), "contexts": contexts})


class ArrivingRounds:
    """Consecutive observations with their agents, indexed as an array of plain ones would be."""

    def __init__(self, agents: Any, contexts: Any) -> None:
        self.agents, self.contexts = agents, contexts

    def __getitem__(self, at: int | slice) -> "ArrivingRounds":
        return ArrivingRounds(self.agents[at], self.contexts[at])

    def copy(self) -> dict[str, Any]:
        """As an observation that belongs to the caller."""
        return {"agent": self.agents, "contexts": self.contexts.copy()}
