"""One rule for agents that play together, that arrive one by one, or that are alone."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import Agent, refuse_wide_sparse


class SharingAgent(Agent):
    """A subclass handles one agent's rows at a time. Agents that play together all choose before any of them learns."""

    plays_jointly = True
    __tags__ = Agent.__tags__.but(learns_from_logs=False)

    def __init__(self, observation_space: Space, action_space: Space, *, seed: int | None = None) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        refuse_wide_sparse(type(self), self.layout)
        n_agents, width = self.layout.n_tasks, self.layout.n_features
        checks.fits_in_memory(f"{type(self).__name__} on {width:,} features", 3 * n_agents * width**2)

    @abstractmethod
    def _estimate_of(self, agent: int) -> np.ndarray:
        """(features,)."""

    @abstractmethod
    def _learn_play(self, agent: int, row: np.ndarray, reward: float) -> None: ...

    def _scores_of(self, agent: int, rows: np.ndarray) -> np.ndarray:
        return rows @ self._estimate_of(agent)

    @property
    def theta_(self) -> np.ndarray:
        estimates = np.array([self._estimate_of(agent) for agent in range(self.layout.n_tasks)])
        return self.layout.as_theta(estimates if self.layout.has_several_agents else estimates[0])

    def __has_estimate__(self) -> bool:
        return True

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return np.reshape([self._scores_of(*one) for one in self._rows_of_each(arms)], arms.shape[:-1])

    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        plays = zip(self._rows_of_each(arms), np.ravel(action).tolist(), np.ravel(reward).tolist(), strict=True)
        for (agent, rows), arm, paid in plays:
            self._learn_play(agent, rows[arm], paid)

    def _estimated_values(self, arms: np.ndarray) -> np.ndarray:
        values = [rows @ self._estimate_of(agent) for agent, rows in self._rows_of_each(arms)]
        return np.reshape(values, arms.shape[:-1])

    def _rows_of_each(self, arms: Any) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(arms)) if self.layout.n_agents else [(getattr(arms, "agent", 0), np.asarray(arms))]


def moments_of_play(row: np.ndarray, reward: float) -> np.ndarray:
    """(features, features + 1): x x' beside y x. Their sum over plays is all that a ridge regression needs."""
    return np.outer(row, np.append(row, reward))


def ridge_estimate(moments: np.ndarray, ridge: float) -> np.ndarray:
    return np.linalg.solve(_with_ridge(moments, ridge), moments[:, -1])


def upper_bounds(moments: np.ndarray, ridge: float, rows: np.ndarray, radius: float) -> np.ndarray:
    """x . estimate + radius sqrt(x' V^-1 x) for each row."""
    solved = np.linalg.solve(_with_ridge(moments, ridge), rows.T)
    return moments[:, -1] @ solved + radius * np.sqrt(np.maximum(np.vecdot(rows, solved.T), 0))


def log_det(moments: np.ndarray, ridge: float) -> float:
    return float(np.linalg.slogdet(_with_ridge(moments, ridge))[1])


def _with_ridge(moments: np.ndarray, ridge: float) -> np.ndarray:
    """Beside very large features the ridge would be lost to rounding."""
    return moments[:, :-1] + np.diag(np.maximum(ridge, 1e-12 * moments.diagonal()))
