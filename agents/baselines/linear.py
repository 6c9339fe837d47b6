"""Uniform play, and the agents built on ridge regression."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from agents import _checks
from agents.base import Agent, best_arm, shares_of_best, wants_intercept
from agents.estc import choose_penalty
from agents.estimation.ridge import OnlineRidge

_PROBABILITY_DRAWS = 2000


class Random(Agent):
    """Plays uniformly at random."""

    plays_jointly = True
    _plays_box = True

    def uniform_probability(self) -> float:
        return 1.0

    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        """There is nothing to learn."""

    def _choose(self, arms: np.ndarray, rng: np.random.Generator) -> Any:
        if self.layout.is_box:
            return rng.uniform(-1, 1, self.layout.context_shape).astype(np.float32)
        return super()._choose(arms, rng)

    _exploit = _choose


class LinUCB(Agent):
    """Chu et al. (2011): the ridge estimate plus `exploration` times its width."""

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.5,
        ridge: float = 1.0,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.exploration = _checks.number("exploration", exploration)
        self.ridge = _checks.number("ridge", ridge, positive=True)
        self._model = OnlineRidge(self.layout.n_features, self.ridge, wants_intercept(fit_intercept, structure))

    def radius(self) -> float:
        return self.exploration

    def scores(self, arms: np.ndarray) -> np.ndarray:
        radius = self.radius()
        return arms @ self.coefficients + (radius * self._model.widths(arms) if radius else 0)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        self._model.add(arms[action], reward)
        self.coefficients = self._model.estimate()


class Greedy(LinUCB):
    """Greedy on the ridge estimate, with no exploration."""

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        ridge: float = 1.0,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
    ) -> None:
        intercept = wants_intercept(fit_intercept, structure)
        super().__init__(
            observation_space, action_space, exploration=0, ridge=ridge, fit_intercept=intercept, seed=seed
        )


class LinTS(LinUCB):
    """Agrawal and Goyal (2013): greedy on a draw from N(ridge estimate, exploration^2 V^-1)."""

    def _choose(self, arms: np.ndarray, rng: np.random.Generator) -> int:
        return best_arm(arms @ self._model.sample(rng, self.exploration), rng)

    def _probabilities(self, arms: np.ndarray) -> np.ndarray:
        # They have no closed form. The scores are jointly Gaussian, so they are drawn without drawing theta.
        distinct, copies = np.unique(arms, axis=0, return_inverse=True)
        root = np.linalg.qr(self._model.whiten(distinct).T, mode="r")
        noise = self._scratch_rng(arms).standard_normal((_PROBABILITY_DRAWS, len(root))) @ root
        return shares_of_best((distinct @ self.coefficients + self.exploration * noise)[:, copies.ravel()]).mean(axis=0)


def oful_radius(model: OnlineRidge, noise_std: float, delta: float, prior_term: float) -> float:
    return noise_std * math.sqrt(model.information() + 2 * math.log(1 / delta)) + prior_term


class OFUL(LinUCB):
    """Abbasi-Yadkori et al. (2011): LinUCB with the determinant radius, times `exploration`.

    The radius holds with probability 1 - `delta` if |theta| <= `norm_bound`.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 1.0,
        ridge: float = 1.0,
        delta: float = 0.2,
        norm_bound: float = 1.0,
        noise_std: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            observation_space, action_space, exploration=exploration, ridge=ridge, fit_intercept=False, seed=seed
        )
        self.delta = _checks.number("delta", delta, positive=True, below=1)
        self.norm_bound = _checks.number("norm_bound", norm_bound)
        self.noise_std = _checks.number("noise_std", _checks.known("noise_std", noise_std))

    def radius(self) -> float:
        prior_term = math.sqrt(self.ridge) * self.norm_bound
        return self.exploration * oful_radius(self._model, self.noise_std, self.delta, prior_term)


class SupportOracle(Agent):
    """Ridge that is told the true support or singular subspaces: a yardstick, not a fair competitor.

    It is greedy, except that by default it adds LinUCB's bonus where the arms are fixed or have their own parameters.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float | None = None,
        ridge: float = 1.0,
        true_theta: Any = None,
        structure: str | None = None,
        fixed_arms: bool = False,
        per_arm: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        truth = _checks.finite_array("true_theta", _checks.known("true_theta", true_theta))
        if truth.shape != self.layout.theta_shape or not truth.any():
            raise ValueError(f"true_theta must be a non-zero array of shape {self.layout.theta_shape}")
        usual = 1.0 if fixed_arms or per_arm else 0.0
        self.exploration = usual if exploration is None else _checks.number("exploration", exploration)
        self._basis = choose_penalty(None, structure, self.layout, 2, None).basis(truth)
        self._model = OnlineRidge(self._basis.shape[1], _checks.number("ridge", ridge, positive=True))

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return arms @ self.coefficients + self.exploration * self._model.widths(arms @ self._basis)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        self._model.add(arms[action] @ self._basis, reward)
        self.coefficients = self._basis @ self._model.estimate()
