"""Several agents that tell each other which features matter."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.base import Agent
from agents.baselines.ridges.online import OnlineRidge
from agents.baselines.running_fit import RunningFit
from agents.rounds.layout import WIDE_AGENTS


class CooperativeLasso(Agent):
    """Barghi, Cheng and Maghsudi (2023), centralised: each agent is greedy on its ridge fit over a shared `support`.

    At rounds `growth`, `growth`^2, ... each fits a Lasso to its own rows, and the support becomes the union of what
    they keep. If none keeps anything, it stays as it was.

    Source: the authors' Centralized Cooperative Thresholded Lasso.

    Args:
        lam0: Scales the Lasso's lam, which shrinks with the rounds.
    """

    grid: ClassVar = {"lam0": [0.1, 0.2, 0.35, 0.6, 1]}
    __tags__ = Agent.__tags__.but(is_storable=True, plays_arrivals=False)
    __stored__ = keys(
        support=("support", np.ndarray),
        next_sharing=("_next_sharing", int),
        lassos=("_lassos", [RunningFit]),
        ridges=("_ridges", [OnlineRidge]),
        restricted=("_restricted", [OnlineRidge]),
    )
    plays_jointly = True

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        lam0: float = 0.35,
        growth: int = 2,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.lam0, self.growth = checks.number("lam0", lam0, positive=True), checks.count("growth", growth, least=2)
        n_agents, d = self.layout.n_agents or 1, self.layout.n_features
        checks.fits_in_memory(f"CooperativeLasso on {d:,} features", 3 * n_agents * d**2, WIDE_AGENTS)
        self.support, self._next_sharing = np.arange(d), self.growth
        self._lassos = [RunningFit.of_width(d, True, "lam0") for _ in range(n_agents)]
        self._ridges = [OnlineRidge(d, 1.0) for _ in range(n_agents)]
        self._restricted = [OnlineRidge(d, 1.0) for _ in range(n_agents)]

    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        rows = np.atleast_2d(self.layout.chosen(arms, action))
        for own, (row, paid) in enumerate(zip(rows, np.atleast_1d(reward).tolist(), strict=True)):
            self._lassos[own].add(row, paid)
            self._ridges[own].add(row, paid)
            self._restricted[own].add(row[self.support], paid)
        if self.n_updates == self._next_sharing:
            self._share()
        self.coefficients = np.zeros_like(self.coefficients)
        self.coefficients[..., self.support] = np.reshape(
            [model.estimate() for model in self._restricted], (*self.layout.lead, -1)
        )

    def _share(self) -> None:
        t = self.n_updates
        lam = self.lam0 * math.sqrt(2 * math.log(t) * math.log(max(self.layout.n_features, 2)) / t)
        kept = np.abs([lasso.refit(lam) for lasso in self._lassos]) >= 0.01 * len(self._lassos) * lam
        if kept.any():
            support = np.flatnonzero(kept.any(axis=0))
            restricted = [model.restricted_to(support) for model in self._ridges]
            vars(self).update(support=support, _restricted=restricted)  # together, whatever interrupts it
        self._next_sharing *= self.growth
