"""Optimism around a norm-penalised estimate."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.base import Agent, refuse_wide_sparse
from agents.baselines.ridges.online import OnlineRidge
from agents.baselines.running_fit import RunningFit
from agents.estc import choose_penalty
from agents.estimation.penalties import Penalty


class StructuredUCB(Agent):
    """Johnson, Sivakumar and Banerjee (2016), adapted to listed arms: the optimistic arm is played unperturbed.

    With w the norm's Gaussian width, psi its compatibility constant and u = w + sqrt(log T), it plays uniformly for
    `n_explore` rounds, by default (psi w)^2 + log T. Then it refits every round with lam0 * u / sqrt(t), and adds
    exploration * psi * u times the ridge width. `penalty`, `q` and `groups` are as for `ESTC`.

    Source: arXiv 1606.05693.

    Args:
        structure, structure_size, horizon: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam0": [0.02, 0.1, 0.25, 0.6]}
    __tags__ = Agent.__tags__.but(is_storable=True)
    __stored__ = keys(
        n_explore=("n_explore", int),
        lam_scale=("_lam_scale", float),
        radius=("radius", float),
        ellipsoid=("_ellipsoid", OnlineRidge),
        fit=("_fit", RunningFit),
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        lam0: float = 0.2,
        exploration: float = 0.05,
        penalty: str | Penalty | None = None,
        q: float = 2.0,
        groups: Any = None,
        structure: str | None = None,
        structure_size: int | None = None,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        refuse_wide_sparse(type(self), self.layout)
        shape, norm = self.layout.penalised_shape, choose_penalty(penalty, structure, self.layout, q, groups)
        psi = norm.compatibility(shape, checks.count("structure_size", checks.known("structure_size", structure_size)))
        width, log_horizon = norm.width(shape), math.log(checks.count("horizon", checks.known("horizon", horizon)))
        usual = max(math.ceil((psi * width) ** 2 + log_horizon), 1)
        self.n_explore = usual if n_explore is None else checks.count("n_explore", n_explore)
        self._lam_scale = checks.number("lam0", lam0, positive=True) * (width + math.sqrt(log_horizon))
        self.radius = checks.number("exploration", exploration) * psi * (width + math.sqrt(log_horizon))
        self._ellipsoid = OnlineRidge(self.layout.n_features, 1.0)
        self._fit = RunningFit(self.layout, False, "lam0", norm)

    def uniform_probability(self) -> float:
        return float(self.n_updates < self.n_explore)

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return arms @ self.coefficients + self.radius * self._ellipsoid.widths(arms)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        self._fit.add(arms[action], reward)
        self._ellipsoid.add(arms[action], reward)
        if self.n_updates >= self.n_explore:
            self.coefficients = self._fit.refit(self._lam_scale / math.sqrt(self.n_updates))
