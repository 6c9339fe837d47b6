"""The estimators of Jang, Zhang and Jun for a fixed set of arms: a robust mean of one-sample estimates y Q^-1 x."""

import math
import warnings
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import refuse_wide_sparse
from agents.baselines import designs
from agents.baselines.low_rank import SubspacesThenLowOFUL
from agents.baselines.planned import PlansOnArms


def _psi(values: np.ndarray) -> np.ndarray:
    """Catoni's influence function."""
    return np.sign(values) * np.log1p(np.abs(values) + values**2 / 2)


def catoni_means(samples: np.ndarray, alpha: float) -> np.ndarray:
    """For each column, the m with sum psi(alpha (sample - m)) = 0, by bisection."""
    low, high = samples.min(axis=0), samples.max(axis=0)
    for _ in range(45):
        middle = (low + high) / 2
        is_higher = _psi(alpha * (samples - middle)).sum(axis=0) > 0
        low, high = np.where(is_higher, middle, low), np.where(is_higher, high, middle)
    return (low + high) / 2


class _OnSpanningArms(PlansOnArms):
    """`variance` is the design's criterion. The estimates are unbiased only for arms drawn from the design."""

    variance = math.nan

    def _require_fixed_arms(self, fixed_arms: bool) -> None:
        n_arms, width = self.layout.n_arms, self.layout.n_features
        if not checks.switch("fixed_arms", fixed_arms):
            raise ValueError(f"{type(self).__name__} needs the same arms in every round (fixed_arms=True)")
        if n_arms < width:
            raise ValueError(f"{type(self).__name__} needs arms that span all {width:,} features, and has {n_arms:,}")
        refuse_wide_sparse(type(self), self.layout)

    def _read(self, contexts: Any) -> np.ndarray:
        arms = super()._read(contexts)
        if self._arms is None and (rank := designs.in_span(arms).shape[1]) < arms.shape[1]:
            raise ValueError(f"{type(self).__name__} needs arms that span all {arms.shape[1]} features, not {rank}")
        return arms

    def _one_sample_estimates(self, rows: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        assert self._arms is not None
        return rewards[:, None] * rows @ np.linalg.inv((self._arms.T * self.design) @ self._arms)


class PopArt(_OnSpanningArms):
    """Jang, Zhang and Jun (2022): explore by a design, take a robust mean of each entry, threshold, and commit.

    `reward_bound` bounds the size of an arm's value, and `threshold` multiplies the theory's. This is the one-stage
    version of the authors' bandit script.

    Source: arXiv 2210.15345.

    Args:
        n_explore: The rounds of exploration at the start.
        delta: The confidence bound's probability of failing.
        structure_size, horizon, noise_std, fixed_arms: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"n_explore": [10, 25, 75, 200, 400], "threshold": [0, 0.3, 1]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        threshold: float = 1.0,
        reward_bound: float = 1.0,
        delta: float = 0.05,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        fixed_arms: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._require_fixed_arms(fixed_arms)
        self.n_explore = None if n_explore is None else checks.count("n_explore", n_explore)
        self.threshold = checks.number("threshold", threshold)
        self.reward_bound = checks.number("reward_bound", reward_bound, positive=True)
        self.sparsity = checks.count("structure_size", checks.known("structure_size", structure_size))
        self.horizon = checks.count("horizon", checks.known("horizon", horizon))
        self.noise_std = checks.number("noise_std", checks.known("noise_std", noise_std))
        self._log_term = math.log(2 * self.layout.n_features / checks.number("delta", delta, positive=True, below=1))
        self._samples: list[tuple[int, float]] | None = []

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        if self._samples is None:
            return
        self._plan(arms)
        self._samples.append((action, reward))
        if len(self._samples) >= self.n_explore:
            actions, rewards = map(np.array, zip(*self._samples, strict=True))
            spare, second_moment = max(self.n_explore - 2 * self._log_term, 1), self._second_moment()
            alpha = math.sqrt(2 * self._log_term / (second_moment * self.n_explore * (1 + 2 * self._log_term / spare)))
            means = catoni_means(self._one_sample_estimates(arms[actions], rewards), alpha)
            least = self.threshold * math.sqrt(2 * second_moment * self._log_term / spare)
            self.coefficients, self._samples = np.where(np.abs(means) > least, means, 0), None
            if not self.coefficients.any():
                warnings.warn("the estimate is all zero; use a smaller threshold or a larger n_explore", stacklevel=3)

    def _second_moment(self) -> float:
        return (self.reward_bound**2 + self.noise_std**2) * self.variance

    def _choose_design(self, arms: np.ndarray) -> None:
        self.design, self.variance = designs.least_entry_variance(arms)

    def _exploration_length(self) -> float:
        return math.cbrt(
            (self.sparsity * self.horizon / self.reward_bound) ** 2 * self._second_moment() * self._log_term
        )

    def _is_exploring(self) -> bool:
        return self._samples is not None


class LowPopArt(_OnSpanningArms, SubspacesThenLowOFUL):
    """Jang, Zhang and Jun (2024), LPA-ESTR: a design, a robust mean of matrices for the subspaces, then LowOFUL.

    `min_signal` is theta's least non-zero singular value, by default `norm_bound` / sqrt(rank). The design guards both
    rows and columns, which is unverified: the authors' code guards one side. Other arguments are as for `OFUL`.

    Source: arXiv 2402.11156.

    Args:
        n_explore: The rounds of exploration at the start.
        exploration: Multiplies the confidence width.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        structure_size, horizon, noise_std, fixed_arms: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"exploration": [0.003, 0.03, 0.15, 0.56, 1.5], "n_explore": [10, 25, 75, 200, 400]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        min_signal: float | None = None,
        exploration: float = 1.0,
        ridge: float = 1.0,
        delta: float = 0.2,
        norm_bound: float = 1.0,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        fixed_arms: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._require_fixed_arms(fixed_arms)
        self._set_up(n_explore, exploration, ridge, delta, norm_bound, structure_size, horizon, noise_std)
        self.n_explore, self._side = n_explore and self.n_explore, max(self.layout.context_shape)
        signal = self.norm_bound / math.sqrt(self.rank) if min_signal is None else min_signal
        self.min_signal = checks.number("min_signal", signal, positive=True)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        self._plan(arms)
        super().learn(arms, action, reward)

    def _choose_design(self, arms: np.ndarray) -> None:
        self.design, self.variance = designs.least_matrix_variance(arms.reshape(-1, *self.layout.context_shape))

    def _exploration_length(self) -> float:
        return math.sqrt(math.sqrt(self._side) * self.horizon * self.variance) / self.min_signal

    def _is_exploring(self) -> bool:
        return self._model is None

    def _first_estimate(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """Small singular values are not dropped, since only the singular vectors are used."""
        samples = self._one_sample_estimates(contexts.reshape(len(contexts), -1), rewards).reshape(contexts.shape)
        confidence = 2 * math.log(2 * self._side / self.delta)
        nu = math.sqrt(confidence / (self.variance * len(samples))) / (self.norm_bound + self.noise_std)
        left, singular, right = np.linalg.svd(nu * samples, full_matrices=False)
        return (left * _psi(singular)[:, None] @ right).mean(axis=0) / nu

    def _bound_outside(self) -> float:
        return self.norm_bound * self.variance * self.noise_std**2 / (self.n_explore * self.min_signal**2)

    def _prior_outside(self, remaining: int) -> tuple[float, float]:
        heavy = max(remaining / (self._side * self.rank * math.log1p(remaining)), self.ridge)
        return heavy, math.sqrt(self.ridge) * self.norm_bound + self._bound_outside()
