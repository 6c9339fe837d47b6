"""Two-stage low-rank bandits: estimate the singular subspaces, then run LowOFUL in their coordinates."""

import math
import warnings
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import Agent
from agents.baselines import designs
from agents.baselines.linear import oful_radius
from agents.baselines.ridges.online import OnlineRidge
from agents.estimation.calibration import calibrate
from agents.estimation.losses import SquaredLoss
from agents.estimation.penalties import NuclearNorm
from agents.estimation.solver import bind_arrays, minimize

# The best point of Jun et al.'s grid: T1 = 10^0.5 k, and 10^-0.5 on the squared radius.
_ROUNDS_PER_PARAMETER, _EXPLORATION = 10**0.5, 10**-0.25


class SubspacesThenLowOFUL(Agent):
    """LowOFUL is OFUL with a heavy ridge on the block that lies outside both estimated subspaces.

    Args:
        n_explore: Rounds of the first stage; by default 3.16 times the k = r (d1 + d2 - r) free parameters.
        exploration, ridge, delta, norm_bound: As for `OFUL`.
    """

    def _set_up(
        self,
        n_explore: int | None,
        exploration: float,
        ridge: float,
        delta: float,
        norm_bound: float,
        rank: int | None,
        horizon: int | None,
        noise_std: float | None,
    ) -> None:
        shape = self.layout.context_shape
        if len(shape) != 2:
            raise ValueError(f"{type(self).__name__} needs matrix contexts, but their shape is {shape}")
        self.rank = min(checks.count("structure_size", checks.known("structure_size", rank)), *shape)
        self.horizon = checks.count("horizon", checks.known("horizon", horizon))
        self.noise_std = checks.number("noise_std", checks.known("noise_std", noise_std))
        self.exploration = checks.number("exploration", exploration)
        self.ridge = checks.number("ridge", ridge, positive=True)
        self.delta = checks.number("delta", delta, positive=True, below=1)
        self.norm_bound = checks.number("norm_bound", norm_bound, positive=True)
        self._n_free = self.rank * (sum(shape) - self.rank)
        usual = math.ceil(_ROUNDS_PER_PARAMETER * self._n_free)
        self.n_explore = usual if n_explore is None else checks.count("n_explore", n_explore)
        checks.fits_in_memory(f"LowOFUL on {shape} matrices", self.layout.n_features**2)
        self._first_stage: list[tuple[np.ndarray, float]] = []
        self._model: OnlineRidge | None = None

    @abstractmethod
    def _first_estimate(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _bound_outside(self) -> float:
        """B_perp: a bound on the part of theta outside both estimated subspaces."""

    def scores(self, arms: np.ndarray) -> np.ndarray:
        assert self._model is not None
        radius = self.exploration * oful_radius(self._model, self.noise_std, self.delta, self._prior_term)
        return arms @ self.coefficients + radius * self._model.widths(self._rotated(arms))

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        if self._model is not None:
            self._model.add(self._rotated(arms[action])[0], reward)
        else:
            self._first_stage.append((arms[action].copy(), reward))
            if self.n_updates < self.n_explore:
                return
            self._model = self._start_low_oful()
        self.coefficients = (
            self._left @ self._model.estimate().reshape(self.layout.context_shape) @ self._right
        ).ravel()

    def _start_low_oful(self) -> OnlineRidge:
        shape = self.layout.context_shape
        contexts, rewards = (np.array(column) for column in zip(*self._first_stage, strict=True))
        estimate = self._first_estimate(contexts.reshape(-1, *shape), rewards)
        if not estimate.any():
            warnings.warn("the first-stage estimate is all zero; use a smaller lam or a larger n_explore", stacklevel=4)
        self._left, _, self._right = np.linalg.svd(estimate)
        remaining = max(self.horizon - self.n_explore, 1)
        heavy, self._prior_term = self._prior_outside(remaining)
        ridges = np.full(shape, self.ridge)
        ridges[self.rank :, self.rank :] = heavy
        model = OnlineRidge(ridges.size, ridges.ravel())
        for context, reward in zip(self._rotated(contexts), rewards, strict=True):
            model.add(context, reward)
        self._first_stage = []
        return model

    def _prior_outside(self, remaining: int) -> tuple[float, float]:
        """The heavy ridge, and the prior's part of the radius."""
        heavy = max(remaining / (self._n_free * math.log1p(remaining / self.ridge)), self.ridge)
        outside = min(self._bound_outside(), self.norm_bound)
        return heavy, math.sqrt(self.ridge) * self.norm_bound + math.sqrt(heavy) * outside

    def _rotated(self, arms: np.ndarray) -> np.ndarray:
        rotated = self._left.T @ arms.reshape(-1, *self.layout.context_shape) @ self._right.T
        return rotated.reshape(len(rotated), -1)


class LowESTR(SubspacesThenLowOFUL):
    """Lu, Meisami and Tewari (2021): uniform exploration and a nuclear-norm fit, then LowOFUL.

    `lam` is a number or "auto", as for `ESTC`. `min_signal` is a lower bound on theta's least non-zero singular value.

    Source: "Low-Rank Generalized Linear Bandit Problems", AISTATS 2021.

    Args:
        n_explore: The rounds of exploration at the start.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        norm_bound: A bound on the norm of theta.
        structure_size, horizon, noise_std: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"exploration": [0.003, 0.03, 0.15, 0.56, 1.5], "n_explore": [10, 25, 75, 200, 400]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        lam: float | str = "auto",
        min_signal: float = 0.5,
        exploration: float = _EXPLORATION,
        ridge: float = 1.0,
        delta: float = 0.01,
        norm_bound: float = 1.0,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(n_explore, exploration, ridge, delta, norm_bound, structure_size, horizon, noise_std)
        self.lam = None if lam == "auto" else checks.number("lam", lam, positive=True)
        self.min_signal = checks.number("min_signal", min_signal, positive=True)

    def uniform_probability(self) -> float:
        return float(self._model is None)

    def _first_estimate(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        fit = bind_arrays(contexts, rewards, SquaredLoss(), fit_intercept=False)
        lam, start = (self.lam, None) if self.lam else calibrate(fit, NuclearNorm(), SquaredLoss(), self.rng)
        return minimize(fit, NuclearNorm(), lam, start).theta

    def _bound_outside(self) -> float:
        return (
            (self.noise_std / self.min_signal) ** 2 * sum(self.layout.context_shape) ** 3 * self.rank / self.n_explore
        )


class ESTR(SubspacesThenLowOFUL):
    """Jun et al. (2019): pull pairs of well-spread left and right arms, complete their table, then LowOFUL.

    The action is `left * len(right_arms) + right`. The completion is by alternating ridge regressions on two factors.

    Source: arXiv 1901.02470.

    Args:
        n_explore: The rounds of exploration at the start.
        exploration: Multiplies the confidence width.
        delta: The confidence bound's probability of failing.
        norm_bound: A bound on the norm of theta.
        left_arms, structure_size, horizon, noise_std: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"exploration": [0.003, 0.03, 0.15, 0.56, 1.5], "n_explore": [10, 25, 75, 200, 400]}
    __tags__ = SubspacesThenLowOFUL.__tags__.but(
        any_number_of_arms=False, refuses_masks="it must fill a table of chosen pairs of arms"
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        exploration: float = _EXPLORATION,
        ridge: float = 1.0,
        delta: float = 0.2,
        norm_bound: float = 1.0,
        left_arms: Any = None,
        right_arms: Any = None,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        if left_arms is None or right_arms is None:
            raise ValueError(
                "ESTR needs a bilinear problem's left_arms and right_arms; for other matrices use low-estr"
            )
        self._set_up(n_explore, exploration, ridge, delta, norm_bound, structure_size, horizon, noise_std)
        left, right = checks.finite_array("left_arms", left_arms), checks.finite_array("right_arms", right_arms)
        shape, n_arms = self.layout.context_shape, self.layout.n_arms
        if left.shape[1:] + right.shape[1:] != shape or len(left) * len(right) != n_arms:
            raise ValueError(f"left_arms and right_arms must pair into {n_arms} matrices of shape {shape}")
        rows, columns = self._well_spread(left), self._well_spread(right)
        self._spread = left[rows], right[columns]
        self._table = rows[:, None] * len(right) + columns
        self._totals, self._pulls = np.zeros((2, n_arms))
        # A diagonal goes first, so that even a short first stage leaves no row or column of the table empty.
        order, diagonal = self.rng.random(self._table.shape), np.arange(max(self._table.shape))
        order[diagonal % len(rows), diagonal % len(columns)] = 0.999999
        self._priority = np.full(n_arms, -np.inf)
        self._priority[self._table] = order

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return self._priority - self._pulls if self._model is None else super().scores(arms)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        if self._model is None:
            self._pulls[action] += 1
            self._totals[action] += reward
        super().learn(arms, action, reward)

    def _well_spread(self, side: np.ndarray) -> np.ndarray:
        """As many arms as dimensions, with a large least singular value."""
        size = min(side.shape)
        subsets = [self.rng.choice(len(side), size, replace=False) for _ in range(20)]
        subsets.append(np.argsort(-designs.e_optimal(side)[0])[:size])
        return max(subsets, key=lambda subset: np.linalg.svdvals(side[subset])[-1])

    def _first_estimate(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        pulls = self._pulls[self._table]
        means = self._totals[self._table] / np.maximum(pulls, 1)
        table = complete(means, pulls > 0, self.rank, max(0.1 * self.noise_std, 1e-9))
        return np.linalg.pinv(self._spread[0]) @ table @ np.linalg.pinv(self._spread[1]).T

    def _bound_outside(self) -> float:
        return self.norm_bound * self.noise_std**2 * max(self.layout.context_shape) ** 3 * self.rank / self.n_explore


def complete(table: np.ndarray, seen: np.ndarray, rank: int, ridge: float) -> np.ndarray:
    """The matrix of that rank which fits the seen entries, by ridge regressions on each factor in turn."""

    def regress(entries: np.ndarray, known: np.ndarray, other: np.ndarray) -> np.ndarray:
        grams = np.einsum("ij,jr,js->irs", known, other, other) + ridge * np.eye(other.shape[1])
        return np.linalg.solve(grams, ((entries * known) @ other)[:, :, None])[:, :, 0]

    _, singular, right = np.linalg.svd(table * seen, full_matrices=False)
    right, product = right[:rank].T * np.sqrt(singular[:rank]), np.zeros_like(table)
    for _ in range(200):
        left = regress(table, seen, right)
        right = regress(table.T, seen.T, left)
        previous, product = product, left @ right.T
        if np.linalg.norm(product - previous) <= 1e-6 * np.linalg.norm(product):
            break
    return product
