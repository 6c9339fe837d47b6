"""Tasks whose parameters are the columns of a matrix of low rank."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space
from scipy.linalg.lapack import dtpqrt

from agents._support import checks
from agents.baselines.many_tasks.base import SharingAgent
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.penalties import NuclearNorm
from agents.estimation.solver import minimize

_REFIT_GROWTH = 0.01  # of the plays, at least between refits where agents arrive one by one
_TOL, _MAX_ITER = 1e-3, 300  # the next refit carries on from here


class TraceNormBandit(SharingAgent):
    """Cella, Lounici, Pacreau and Pontil (2023): greedy on one fit of all N tasks with the nuclear norm.

    After n rounds of each, W minimises (all tasks' RSS) / n + lam |W|_nuclear, where

        lam = multiplier max(a + c, sqrt(a) + sqrt(c)),    a = (N + d) / n,    c = ln(2 / delta) / n

    Where agents arrive one by one, N counts those that have come, n is their mean number of rounds, and W is refitted
    whenever the plays have grown by a hundredth.

    Source: "Multi-task Representation Learning with Stochastic Linear Bandits", PMLR 206.

    Args:
        multiplier: The paper's l. It tries 4, 8 and 16, with a noise of 1 and parameters of unstated size.
        delta: The bound's probability of failing.
    """

    grid: ClassVar = {"multiplier": [0.1, 0.25, 0.5, 1, 2, 4]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        multiplier: float = 0.5,
        delta: float = 0.05,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.multiplier = checks.number("multiplier", multiplier, positive=True)
        self.delta = checks.number("delta", delta, positive=True, below=1)
        n_tasks, width = self.layout.n_tasks, self.layout.n_features
        self._roots = np.zeros((n_tasks, width + 1, width + 1))  # R of each task's rows beside their rewards
        self._theta = np.zeros((width, n_tasks))
        self._counts = np.zeros(n_tasks, int)
        self._fitted_at = 0

    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        super().learn(arms, action, reward)
        if not self.layout.n_arriving or self._counts.sum() >= (1 + _REFIT_GROWTH) * self._fitted_at:
            self._refit()

    def _estimate_of(self, agent: int) -> np.ndarray:
        return self._theta[:, agent]

    def _learn_play(self, agent: int, row: np.ndarray, reward: float) -> None:
        self._roots[agent] = dtpqrt(0, 1, self._roots[agent], np.append(row, reward)[None])[0]
        self._counts[agent] += 1

    def _refit(self) -> None:
        n_plays, n_tasks = int(self._counts.sum()), np.count_nonzero(self._counts)
        n = n_plays / n_tasks
        size, doubt = (n_tasks + self.layout.n_features) / n, math.log(2 / self.delta) / n
        lam = self.multiplier * max(size + doubt, math.sqrt(size) + math.sqrt(doubt))
        fit = LeastSquares(Observations.of(self._roots[..., :-1], self._roots[..., -1]), self._theta.shape)
        found = minimize(fit, NuclearNorm(), lam * n / (2 * fit.n), self._theta, _TOL, _MAX_ITER, warn=False)
        self._theta, self._fitted_at = found.theta, n_plays
