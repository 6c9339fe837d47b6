"""Lasso bandits with one parameter for all arms, refitted after every round.

Each lam is on scikit-learn's scale, RSS / (2n) + lam |theta|_1, as in the authors' own code.
"""

import math
import warnings
from typing import ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.base import Agent, refuse_wide_sparse
from agents.baselines.running_fit import PATIENCE, RunningFit


class SALasso(Agent):
    """Oh, Iyengar and Zeevi (2021): always greedy on the Lasso, with a lam that shrinks as lam0 / sqrt(t).

        lam = lam0 sqrt((4 log t + 2 log d) / t)

    Source: arXiv 2007.08477.

    Args:
        fit_intercept: Whether to fit one. By default it is fitted unless the problem declares a structure.
        structure: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam0": [0.005, 0.025, 0.1, 0.2, 1]}
    __tags__ = Agent.__tags__.but(is_storable=True, keeps_rows=True, compact_from=1024)
    __stored__ = keys(lasso=("_lasso", RunningFit))
    _usual_lam0 = 0.4

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        lam0: float | None = None,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.lam0 = self._usual_lam0 if lam0 is None else checks.number("lam0", lam0, positive=True)
        fit_intercept = self._settle_intercept(fit_intercept, structure)
        refuse_wide_sparse(type(self), self.layout)
        self._lasso = RunningFit(self.layout, fit_intercept, "lam0")

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, d = self.n_updates, self.layout.n_features
        self._lasso.add(self.layout.chosen(arms, action), reward)
        self.coefficients = self._lasso.refit(self.lam0 * math.sqrt((4 * math.log(t) + 2 * math.log(d)) / t))


class ThresholdedLasso(SALasso):
    """Ariu, Abe and Proutiere (2022): greedy on least squares over the Lasso's twice-thresholded support.

        lam = lam0 sqrt(2 log t log d / t)

    It keeps the s entries above 4 lam, and then those of them above 4 lam sqrt(s).

    Source: arXiv 2010.11994.

    Args:
        lam0: Scales the Lasso's lam, which shrinks with the rounds.
        fit_intercept: Whether to fit one. By default it is fitted unless the problem declares a structure.
        structure: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam0": [0.0015, 0.005, 0.02, 0.05, 0.12]}
    __tags__ = SALasso.__tags__.but(keeps_rows=False, compact_from=math.inf)
    _usual_lam0 = 0.02

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, d = self.n_updates, arms.shape[1]
        self._lasso.add(arms[action], reward)
        if t == 1:  # lam is zero, and one row determines nothing
            return
        lam = self.lam0 * math.sqrt(2 * math.log(t) * math.log(d) / t)
        sizes = np.abs(self._lasso.refit(lam))
        first_pass = sizes > 4 * lam
        support = np.flatnonzero(first_pass & (sizes > 4 * lam * math.sqrt(first_pass.sum())))
        fit, self.coefficients = self._lasso.datafit(), np.zeros(d)
        if len(support):
            hessian, linear = fit.hessian_of(support)[0], fit.gradient_at_zero.ravel()[support]
            self.coefficients[support] = np.linalg.lstsq(hessian, -linear)[0]
        elif t == PATIENCE and sizes.any():
            warnings.warn(
                f"thresholding still leaves the estimate all zero at round {t}; use a smaller lam0", stacklevel=3
            )


class DRLasso(Agent):
    """Kim and Paik (2019): the Lasso of a doubly robust pseudo-reward on the round's mean context.

    After `n_explore` uniform rounds it plays uniformly with probability lam1 * e_t and fits with lam2 * e_t, where
    e_t = sqrt((log t + log d) / t). Pseudo-rewards are clipped to +-`clip`, which suits rewards of order 1.
    The default of 10 uniform rounds is the authors' poster's; their code stops one sooner, as `n_explore=9` does.

    Source: "Doubly-Robust Lasso Bandit", NeurIPS 2019.

    Args:
        fit_intercept: Whether to fit one. By default it is fitted unless the problem declares a structure.
        structure: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam1": [0.1, 1], "lam2": [0.04, 0.15, 0.5]}
    __tags__ = Agent.__tags__.but(
        learns_from_logs=False, refuses_masks="its pseudo-reward needs a chance of playing every arm"
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        lam1: float = 1.0,
        lam2: float = 0.5,
        n_explore: int = 10,
        clip: float | None = 3.0,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.lam1, self.lam2 = checks.number("lam1", lam1, positive=True), checks.number("lam2", lam2, positive=True)
        self.n_explore = checks.count("n_explore", n_explore)
        self.clip = math.inf if clip is None else checks.number("clip", clip, positive=True)
        fit_intercept = self._settle_intercept(fit_intercept, structure)
        refuse_wide_sparse(type(self), self.layout)
        self._lasso = RunningFit(self.layout, fit_intercept, "lam2")
        self._uniform = 1.0

    def uniform_probability(self) -> float:
        return self._uniform

    def pseudo_reward(self, arms: np.ndarray, action: int, reward: float) -> float:
        """Unbiased, before clipping, for the value of the mean context."""
        estimates, propensity = arms @ self.coefficients, self._probabilities(arms, None)[action]
        unbiased = estimates.mean() + (reward - estimates[action]) / (len(arms) * propensity)
        return min(max(float(unbiased), -self.clip), self.clip)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t = self.n_updates
        self._lasso.add(arms.mean(axis=0), self.pseudo_reward(arms, action, reward))
        self.coefficients = self._lasso.refit(self.lam2 * self._rate(t))
        self._uniform = 1.0 if t < self.n_explore else min(1.0, self.lam1 * self._rate(t + 1))

    def _rate(self, t: int) -> float:
        return math.sqrt(math.log(t * self.layout.n_features) / t)


class FSWLasso(Agent):
    """Lee, Hwang and Oh (2025): `n_explore` uniform rounds, then greedy on a Lasso that gives those a `weight`.

    The weighted loss and the formula for lam are unverified: they were not checked against the paper or its code.
    `multiplier` scales that lam. Where the environment does not know `noise_std`, it is 0.5.

    Source: arXiv 2406.00823.

    Args:
        delta: The confidence bound's probability of failing.
        largest_entry: A bound on the size of a context's entries.
        fit_intercept: Whether to fit one. By default it is fitted unless the problem declares a structure.
        structure: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"multiplier": [0.02, 0.05, 0.1, 0.2, 0.4], "n_explore": [1, 10, 50]}
    __tags__ = Agent.__tags__.but(is_storable=True, keeps_rows=True, compact_from=1024)
    __stored__ = keys(lasso=("_lasso", RunningFit))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int = 10,
        multiplier: float = 0.1,
        weight: float = 1.0,
        delta: float = 0.05,
        largest_entry: float = 1.0,
        noise_std: float = 0.5,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.n_explore = checks.count("n_explore", n_explore, least=0)
        self.multiplier = checks.number("multiplier", multiplier, positive=True)
        self.weight = checks.number("weight", weight, positive=True)
        self.delta = checks.number("delta", delta, positive=True, below=1)
        self.largest_entry = checks.number("largest_entry", largest_entry, positive=True)
        self.noise_std = checks.number("noise_std", noise_std)
        fit_intercept = self._settle_intercept(fit_intercept, structure)
        if self.weight != 1 and (fit_intercept or self.layout.is_compact):
            raise ValueError("a weight other than 1 needs dense contexts and fit_intercept=False")
        self._lasso = RunningFit(self.layout, fit_intercept, "multiplier")

    def uniform_probability(self) -> float:
        return float(self.n_updates < self.n_explore)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, row = self.n_updates, self.layout.chosen(arms, action)
        if t <= self.n_explore and self.weight != 1:
            row, reward = math.sqrt(self.weight) * row, math.sqrt(self.weight) * reward
        self._lasso.add(row, reward)
        if t >= self.n_explore:
            self.coefficients = self._lasso.refit(self._penalty(t - self.n_explore, self.layout.n_features) / (2 * t))

    def _penalty(self, n_greedy: int, d: int) -> float:
        forced = self.weight * math.sqrt(2 * self.n_explore * math.log(2 * d / self.delta))
        greedy = n_greedy and 2**0.75 * math.sqrt(n_greedy * math.log(7 * d * math.log(2 * n_greedy) ** 2 / self.delta))
        return self.multiplier * 4 * max(self.noise_std, 1e-3) * self.largest_entry * (forced + greedy)
