"""Algorithms that learn a separate sparse parameter for each arm, from one context that all arms share."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import Stored, keys
from agents.base import Agent, refuse_wide_sparse
from agents.baselines.running_fit import RunningFit
from agents.choosing import best_arm
from agents.estimation.penalties import L1Norm
from agents.estimation.solver import minimize


class _SparseRows(Stored):
    """A row of coefficients for each arm. Dense, they would be K^2 d numbers to read in every round."""

    __stored__ = keys(values=("_values", np.ndarray), arms=("_arms", np.ndarray), features=("_features", np.ndarray))

    def __init__(self, n_arms: int) -> None:
        self._n_arms, self._values = n_arms, np.zeros(0)
        self._arms, self._features = np.zeros((2, 0), int)

    def __setitem__(self, arm: int, row: np.ndarray) -> None:
        others, support = self._arms != arm, np.flatnonzero(row)
        arms = np.append(self._arms[others], np.full(len(support), arm))
        features = np.append(self._features[others], support)
        values = np.append(self._values[others], row[support])
        vars(self).update(_arms=arms, _features=features, _values=values)  # together, whatever interrupts it

    def __matmul__(self, context: np.ndarray) -> np.ndarray:
        return np.bincount(self._arms, self._values * context[self._features], self._n_arms).astype(float)


class _TwoEstimates(Agent):
    """Estimates from an arm's exploration samples shortlist the arms within `gap` / 2 of the best, and estimates from
    all of its samples pick among those.

    With `per_arm`, row a of the observation holds the shared context in block a. Otherwise the shared context is all
    arms' contexts end to end, as in the published comparisons.
    """

    __tags__ = Agent.__tags__.but(
        is_storable=True,
        any_number_of_arms=False,
        refuses_masks="its exploration samples and its shortlist cover all arms",
    )
    __stored__ = keys(
        explored=("_explored", [RunningFit]),
        all=("_all", [RunningFit]),
        screening=("_screening", _SparseRows),
        deciding=("_deciding", _SparseRows),
        on_own_context=("_on_own_context", np.ndarray),
    )

    def _set_up(self, lam1: float, lam2: float, gap: float, per_arm: bool, fit_intercept: bool) -> None:
        self.lam1, self.lam2 = checks.number("lam1", lam1, positive=True), checks.number("lam2", lam2, positive=True)
        self.gap = checks.number("gap", gap)
        self.per_arm = per_arm = checks.switch("per_arm", per_arm) or self.layout.is_single
        refuse_wide_sparse(type(self), self.layout)
        n_arms, n_features = self.layout.n_arms, self.layout.n_features
        if per_arm and n_features % n_arms:
            raise ValueError(f"per_arm needs one block for each of {n_arms} arms, but there are {n_features} features")
        self._width = n_features // n_arms if per_arm else n_features * n_arms
        checks.fits_in_memory(f"{n_arms:,} estimators of {self._width:,} features", 32 * n_arms * self._width)
        self._explored = [RunningFit.of_width(self._width, fit_intercept, "lam1") for _ in range(n_arms)]
        self._all = [RunningFit.of_width(self._width, fit_intercept, "lam2") for _ in range(n_arms)]
        self._screening, self._deciding = _SparseRows(n_arms), _SparseRows(n_arms)
        self._on_own_context = np.zeros((n_arms, self._width if per_arm else n_features))

    @abstractmethod
    def _estimate(self, samples: RunningFit, lam: float) -> np.ndarray: ...

    def scores(self, arms: np.ndarray) -> np.ndarray:
        rough = self._screening @ self._shared_context(arms)
        return np.where(rough >= rough.max() - self.gap / 2, self._deciding @ self._shared_context(arms), -np.inf)

    def _exploit(self, arms: np.ndarray, rng: np.random.Generator) -> int:
        return best_arm(_TwoEstimates.scores(self, arms), rng)

    def _file(self, arms: np.ndarray, arm: int, reward: float, lam1: float | None, lam2: float) -> None:
        """Refit the pulled arm; `lam1` is None unless the sample counts as exploration."""
        context, n_arms = self._shared_context(arms), len(arms)
        if lam1 is not None:
            self._explored[arm].add(context, reward)
            self._screening[arm] = self._estimate(self._explored[arm], lam1)
        self._all[arm].add(context, reward)
        self._deciding[arm] = estimate = self._estimate(self._all[arm], lam2)
        self._on_own_context[arm] = estimate if self.per_arm else estimate.reshape(n_arms, -1)[arm]
        # Where the arms share one theta, each arm's coefficients on its own context estimate it.
        self.coefficients = self._on_own_context.ravel() if self.per_arm else self._on_own_context.mean(axis=0)

    def _shared_context(self, arms: np.ndarray) -> np.ndarray:
        return arms[0, : self._width] if self.per_arm else arms.ravel()


class LassoBandit(_TwoEstimates):
    """Bastani and Bayati (2020): forced sampling on a doubling schedule, and two Lassos for each arm.

    Arm i (from 1) is forced in rounds (2^n - 1) K q + j, for j from q (i - 1) + 1 to q i, where q is `n_forced`.
    `gap` is the paper's h.

    Source: doi 10.1287/opre.2019.1902.

    Args:
        lam1: The Lasso's lam for the forced samples.
        lam2: Scales the Lasso's lam for all samples, which shrinks with the rounds.
        fit_intercept: Whether each Lasso has an intercept.
        per_arm: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam2": [0.01, 0.05, 0.2, 0.6, 1.5]}
    __stored__ = keys(owed=("_owed", np.ndarray))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        lam1: float = 0.05,
        lam2: float = 0.05,
        gap: float = 5.0,
        n_forced: int = 1,
        fit_intercept: bool = False,
        per_arm: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.n_forced = checks.count("n_forced", n_forced)
        self._set_up(lam1, lam2, gap, per_arm, checks.switch("fit_intercept", fit_intercept))
        # Forced pulls stay owed until they are seen, so late and logged rewards leave no arm out.
        self._owed = np.zeros(self.layout.n_arms, int)
        self._schedule(1)

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return np.arange(len(arms)) == self._owed.argmax() if self._owed.any() else super().scores(arms)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, forced = self.n_updates, bool(self._owed[action])
        self._owed[action] -= forced
        lam2 = self.lam2 * math.sqrt(math.log(t * self._width) / t)
        self._file(arms, action, reward, self.lam1 if forced else None, lam2)
        self._schedule(t + 1)

    def _schedule(self, t: int) -> None:
        cycle, position = divmod(t - 1, self.layout.n_arms * self.n_forced)
        if (cycle + 1).bit_count() == 1:
            self._owed[position // self.n_forced] += 1

    def _estimate(self, samples: RunningFit, lam: float) -> np.ndarray:
        return samples.refit(lam)


class MCPBandit(_TwoEstimates):
    """Wang, Wei and Yao (2018): uniform play with probability n_explore / t, and two-step weighted Lassos for MCP.

    `n_explore` is the paper's t0, by default twice the number of arms; `concavity` is its a, and `gap` its h.

    Source: arXiv 1812.02962, the extended version.

    Args:
        lam1: The Lasso's lam for the forced samples.
        lam2: Scales the Lasso's lam for all samples, which shrinks with the rounds.
        fit_intercept: Whether each fit has an intercept.
        per_arm: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"lam2": [0.01, 0.05, 0.2, 0.6, 1.5]}
    __stored__ = keys(is_random_round=("_is_random_round", bool))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        lam1: float = 0.05,
        lam2: float = 0.05,
        gap: float = 5.0,
        n_explore: int | None = None,
        concavity: float = 3.0,
        fit_intercept: bool = False,
        per_arm: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.n_explore = 2 * self.layout.n_arms if n_explore is None else checks.count("n_explore", n_explore)
        self.concavity = checks.number("concavity", concavity, positive=True)
        self._set_up(lam1, lam2, gap, per_arm, checks.switch("fit_intercept", fit_intercept))
        self._is_random_round = True

    def uniform_probability(self) -> float:
        return float(self._is_random_round)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, log_width = self.n_updates, math.log(self._width)
        lam1 = self.lam1 * math.sqrt(1 + log_width / math.log(t + 1))
        lam2 = self.lam2 * math.sqrt((math.log(t + 1) + log_width) / (t + 1))
        self._file(arms, action, reward, lam1 if self._is_random_round else None, lam2)
        # The coin is tossed here, ahead of its round, so that `update` knows it with or without an `act`.
        self._is_random_round = bool(self.rng.random() < self.n_explore / (t + 1))

    def _estimate(self, samples: RunningFit, lam: float) -> np.ndarray:
        lasso = samples.refit(lam)
        weights = np.maximum(0, 1 - np.abs(lasso) / (self.concavity * lam))
        return minimize(samples.datafit(), L1Norm(weights), lam, lasso).theta
