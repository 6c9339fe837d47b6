"""LinUCB for a parameter that moves: old rounds are dropped, or fade."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from gymnasium import Space
from scipy.linalg import lapack

from agents._support import checks
from agents._support.stored import keys
from agents.base import Agent
from agents.rounds.layout import WIDE_AGENTS


class _ForgetfulLinUCB(Agent):
    """theta = V^-1 b, and the bonus is `exploration` times the theory's. Without a `noise_std`, that is 0.5."""

    __tags__ = Agent.__tags__.but(is_storable=True)
    __stored__ = keys(
        gram=("_gram", np.ndarray),
        correlations=("_correlations", np.ndarray),
        factor=("_factor", np.ndarray),
    )

    def _set_up(self, exploration: float, ridge: float, delta: float, norm_bound: float, noise_std: float) -> None:
        self.exploration = checks.number("exploration", exploration)
        self.ridge = checks.number("ridge", ridge, positive=True)
        self.delta = checks.number("delta", delta, positive=True, below=1)
        self.norm_bound, self.noise_std = (
            checks.number("norm_bound", norm_bound),
            checks.number("noise_std", noise_std),
        )
        d = self.layout.n_features
        checks.fits_in_memory(f"{type(self).__name__} on {d:,} features", 4 * d**2, WIDE_AGENTS)
        self._gram, self._correlations = np.zeros((d, d)), np.zeros(d)
        self._refit()

    def _usual_window(self, horizon: int | None, variation: float) -> float:
        """`variation` is the whole distance that theta moves."""
        rounds = checks.count("horizon", checks.known("horizon", horizon))
        return max(
            (self.layout.n_features * rounds / checks.number("variation", variation, positive=True)) ** (2 / 3), 2
        )

    @abstractmethod
    def _noise_term(self) -> float:
        """The square of the radius's part that noise of size 1 causes."""

    @abstractmethod
    def _squared_widths(self, arms: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """`solved` has V^-1 x for each arm."""

    def scores(self, arms: np.ndarray) -> np.ndarray:
        radius = math.sqrt(self.ridge) * self.norm_bound + self.noise_std * math.sqrt(self._noise_term())
        squares = self._squared_widths(arms, lapack.dpotrs(self._factor, arms.T)[0].T)
        return arms @ self.coefficients + self.exploration * radius * np.sqrt(np.maximum(squares, 0))

    def _refit(self) -> None:
        matrix = self._gram.copy()
        matrix.flat[:: len(matrix) + 1] += np.maximum(self.ridge, 1e-10 * matrix.diagonal())  # must outweigh rounding
        self._factor = lapack.dpotrf(matrix.T, overwrite_a=True)[0]
        self.coefficients = lapack.dpotrs(self._factor, self._correlations)[0]


class WindowLinUCB(_ForgetfulLinUCB):
    """Cheung, Simchi-Levi and Zhu (2019): LinUCB on the last `window` rounds, by default (d T / variation)^(2/3).

    Source: arXiv 1810.03024.

    Args:
        exploration: Multiplies the confidence width.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        norm_bound: A bound on the norm of theta.
        noise_std, horizon: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"window": [25, 50, 100, 200], "exploration": [0, 0.1, 0.4], "ridge": [1, 10, 40]}
    __stored__ = keys(window=("window", int), rows=("_rows", np.ndarray), rewards=("_rewards", np.ndarray))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        window: int | None = None,
        variation: float = 1.0,
        exploration: float = 1.0,
        ridge: float = 0.1,
        delta: float = 0.01,
        norm_bound: float = 1.0,
        noise_std: float = 0.5,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(exploration, ridge, delta, norm_bound, noise_std)
        self.window = int(self._usual_window(horizon, variation)) if window is None else checks.count("window", window)
        checks.fits_in_memory(f"a window of {self.window:,} rounds", self.window * self.layout.n_features)
        self._rows, self._rewards = np.zeros((self.window, self.layout.n_features)), np.zeros(self.window)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        at, new = self.n_updates % self.window, arms[action]
        pair = np.array([new, self._rows[at]])
        self._gram += (pair.T * [1, -1]) @ pair
        self._correlations += [reward, -self._rewards[at]] @ pair
        self._rows[at], self._rewards[at] = new, reward
        if at == 0:  # so that rounding does not pile up
            self._gram, self._correlations = self._rows.T @ self._rows, self._rewards @ self._rows
        self._refit()

    def _noise_term(self) -> float:
        return self.layout.n_features * math.log((1 + self.window / self.ridge) / self.delta)

    def _squared_widths(self, arms: np.ndarray, solved: np.ndarray) -> np.ndarray:
        return np.vecdot(arms, solved)


class DiscountedLinUCB(_ForgetfulLinUCB):
    """Russac, Vernade and Cappe (2019): LinUCB whose rounds fade by `discount`, by default 1 - 1 / the usual window.

    The widths use a second matrix U that fades by discount^2. That recursion is unverified: it is the paper's as
    recalled, and the authors' code builds U from V.

    Source: arXiv 1909.09146.

    Args:
        variation: A bound on theta's total movement over the horizon.
        exploration: Multiplies the confidence width.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        norm_bound: A bound on the norm of theta.
        noise_std, horizon: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"discount": [0.93, 0.97, 0.985, 0.995], "exploration": [0, 0.1, 0.4], "ridge": [0.1, 3, 15]}
    __stored__ = keys(discount=("discount", float), twice_faded=("_twice_faded", np.ndarray))

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        discount: float | None = None,
        variation: float = 1.0,
        exploration: float = 1.0,
        ridge: float = 0.1,
        delta: float = 0.01,
        norm_bound: float = 1.0,
        noise_std: float = 0.5,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(exploration, ridge, delta, norm_bound, noise_std)
        discount = 1 - 1 / self._usual_window(horizon, variation) if discount is None else discount
        self.discount = checks.number("discount", discount, positive=True, below=1)
        self._twice_faded = np.zeros_like(self._gram)

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        square = np.outer(arms[action], arms[action])
        self._gram = self.discount * self._gram + square
        self._twice_faded = self.discount**2 * self._twice_faded + square
        self._correlations = self.discount * self._correlations + reward * arms[action]
        self._refit()

    def _noise_term(self) -> float:
        d, count = self.layout.n_features, (1 - self.discount ** (2 * self.n_updates)) / (1 - self.discount**2)
        return 2 * math.log(1 / self.delta) + d * math.log1p(count / (self.ridge * d))

    def _squared_widths(self, arms: np.ndarray, solved: np.ndarray) -> np.ndarray:
        return np.vecdot(solved @ self._twice_faded + self.ridge * solved, solved)
