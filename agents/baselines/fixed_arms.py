"""The algorithms of Hao, Lattimore and Wang (2020), which plan their exploration on a fixed arm set."""

import math
import warnings
from typing import ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.base import refuse_wide_sparse
from agents.baselines import designs
from agents.baselines.planned import PlansOnArms
from agents.baselines.running_fit import RunningFit


class _DesignThenLasso(PlansOnArms):
    """Draws `n_explore` arms from the design that maximises `c_min`, the least eigenvalue; then fits one Lasso."""

    def _set_up(self, n_explore: int | None, lam: float | None, noise_std: float | None, horizon: int | None) -> None:
        self.n_explore = None if n_explore is None else checks.count("n_explore", n_explore)
        self.lam = None if lam is None else checks.number("lam", lam, positive=True)
        self.noise_std = checks.number("noise_std", checks.known("noise_std", noise_std))
        self.horizon = checks.count("horizon", checks.known("horizon", horizon))
        self.c_min = math.nan
        self._has_fitted = False
        refuse_wide_sparse(type(self), self.layout)
        self._lasso = RunningFit(self.layout, False, "lam")

    def _choose_design(self, arms: np.ndarray) -> None:
        if self.fixed_arms:
            self.design, self.c_min = designs.e_optimal(arms)
        else:  # exact for contexts with uncorrelated features of one scale
            self.c_min = float(np.mean(arms**2)) or 1.0

    def _is_exploring(self) -> bool:
        return self.n_explore is None or self._lasso.n < self.n_explore or not self._has_fitted

    def _explore(self, arms: np.ndarray, action: int, reward: float) -> None:
        self._plan(arms)
        self._lasso.add(arms[action], reward)
        if self._lasso.n >= self.n_explore:
            lam = self.lam or 2 * self.noise_std * math.sqrt(math.log(arms.shape[1]) / self.n_updates)
            self.coefficients = self._lasso.refit(lam)
            self._prepare_to_exploit(arms)
            self._has_fitted = True
            if not self.coefficients.any():
                warnings.warn("the estimate is all zero; use a smaller lam or a larger n_explore", stacklevel=4)

    def _prepare_to_exploit(self, arms: np.ndarray) -> None:
        """After the one fit."""


class HaoESTC(_DesignThenLasso):
    """Explore the sparsity, then commit. Where the arms are not fixed it explores uniformly.

    `reward_bound` is the paper's R_max, and `lam` is by default 2 noise_std sqrt(log d / n_explore).

    Source: Hao, Lattimore and Wang (2020), arXiv 2011.04020.

    Args:
        structure_size, horizon, fixed_arms: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"n_explore": [10, 25, 75, 200, 400], "lam": [0.002, 0.01, 0.05, 0.25]}
    __tags__ = _DesignThenLasso.__tags__.but(is_storable=True, fits_once=True)
    __stored__ = keys(n_explore=("n_explore", int))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        lam: float | None = None,
        reward_bound: float = 1.0,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        fixed_arms: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(n_explore, lam, noise_std, horizon)
        self.reward_bound = checks.number("reward_bound", reward_bound, positive=True)
        self.sparsity = None if structure_size is None else checks.count("structure_size", structure_size)
        self.fixed_arms = checks.switch("fixed_arms", fixed_arms)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        if self._is_exploring():
            self._explore(arms, action, reward)

    def _exploration_length(self) -> float:
        if self.sparsity is None:
            return math.cbrt(self.horizon**2)
        ratio = self.sparsity * self.noise_std * self.horizon / (self.reward_bound * self.c_min)
        return math.cbrt(2 * ratio**2 * math.log(2 * self.layout.n_features))


class PhaseElimination(_DesignThenLasso):
    """Restricted phase elimination: find the support with the Lasso, then eliminate arms on it in halving phases.

    `min_signal` should be at most the least non-zero |theta_j|; the default is 1 / (2 sqrt(structure_size)).

    Source: Hao, Lattimore and Wang (2020), arXiv 2011.04020.

    Args:
        n_explore: The rounds of exploration at the start.
        lam: The Lasso's penalty.
        horizon, noise_std, fixed_arms: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"n_explore": [10, 25, 75, 200, 400], "lam": [0.002, 0.01, 0.05, 0.25]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        lam: float | None = None,
        min_signal: float | None = None,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        fixed_arms: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        if not fixed_arms:
            raise ValueError("PhaseElimination needs the same arms in every round (fixed_arms=True)")
        self._set_up(n_explore, lam, noise_std, horizon)
        self.sparsity = checks.count("structure_size", checks.known("structure_size", structure_size))
        signal = 0.5 / math.sqrt(self.sparsity) if min_signal is None else min_signal
        self.min_signal = checks.number("min_signal", signal, positive=True)
        self.surviving, self.phase = np.ones(self.layout.n_arms, bool), 0

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return np.where(self.surviving, self._wanted - self._pulls, -np.inf)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        if self._is_exploring():
            self._explore(arms, action, reward)
        elif self._wanted[action]:
            self._pulls[action] += 1
            self._totals[action] += reward
            if (self._pulls >= self._wanted).all():
                self._eliminate(arms[:, self.support])
                self._begin_phase(arms[:, self.support])

    def _exploration_length(self) -> float:
        noise_to_signal = (self.noise_std / self.min_signal) ** 2
        length = 4 * self.sparsity * noise_to_signal * math.log(self.layout.n_features) / self.c_min
        return max(length, 2 * self.sparsity * math.log(self.layout.n_features))  # even without noise

    def _prepare_to_exploit(self, arms: np.ndarray) -> None:
        self.support = np.flatnonzero(self.coefficients) if self.coefficients.any() else np.arange(arms.shape[1])
        self._begin_phase(arms[:, self.support])

    def _begin_phase(self, restricted: np.ndarray) -> None:
        self.phase += 1
        self._wanted, self._pulls, self._totals = np.zeros((3, len(restricted)))
        rivals = restricted[self.surviving]
        if (rivals != rivals[0]).any() and self.phase < 40:  # beyond that, the accuracy is below rounding
            confidence = math.log(len(restricted) * self.phase * (self.phase + 1) * self.horizon)
            budget = 2 * len(self.support) * self.noise_std**2 * confidence * 4.0**self.phase
            self._wanted[self.surviving] = np.ceil(max(budget, 1.0) * designs.g_optimal(rivals))

    def _eliminate(self, restricted: np.ndarray) -> None:
        pulled = self._pulls > 0
        root = np.sqrt(self._pulls[pulled])
        estimate = np.linalg.lstsq(restricted[pulled] * root[:, None], self._totals[pulled] / root)[0]
        values = restricted @ estimate
        self.surviving &= values >= values[self.surviving].max() - 2 * 2.0**-self.phase
        self.coefficients = np.zeros(self.layout.n_features)
        self.coefficients[self.support] = estimate

    def _estimated_values(self, arms: np.ndarray) -> np.ndarray:
        return np.where(self.surviving, arms @ self.coefficients, -np.inf)
