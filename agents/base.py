"""The class that an agent's author extends."""

import dataclasses
from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.choosing import Mask, best_arm, shares_of_best
from agents.estimation.losses import SquaredLoss
from agents.interface import Interface
from agents.layout import Layout
from agents.rounds.forms import WIDE_AGENTS, ArrayForm
from agents.rounds.vectors import SparseVector


class Agent(Interface):
    """Write two methods: `learn` takes in a round, and `scores` ranks the arms of the next.

    Both see a round as `arms`, a float64 array (n_arms, n_features), and only `learn` may change the agent. The base
    class checks the input, plays the arm of highest score that any mask allows, with random ties, and provides `act`,
    `update`, `predict` and `action_probabilities`. To explore at random as well, override `uniform_probability`.

    Attributes:
        coefficients: The estimate, flattened: (n_features,) or (n_agents, n_features). Zeros until `learn` sets it.
        n_updates: The rounds learned from, including the one that `learn` is given.
        rng: The agent's own generator.
    """

    __stored__ = keys(coefficients=("coefficients", {"ndarray": np.ndarray, "SparseVector": SparseVector}))
    # What a holder of agents, such as a policy, needs to know of an algorithm.
    _is_storable = False  # `__stored__` lists all that it learns
    _learns_from_logs = True  # it needs no choices of its own, and gives an expected reward
    _has_posterior = False  # it has `uncertainty`
    _takes_models = False  # it has a `model`, and arguments that name models and explorers
    _fits_once = False  # on its first `n_explore` rounds
    _keeps_rows = False  # its memory may grow with the rounds

    def __init__(self, observation_space: Space, action_space: Space, *, seed: int | None = None) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.coefficients = self.layout.form.zero_coefficients()

    @abstractmethod
    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        """Take in a checked round."""

    def scores(self, arms: np.ndarray) -> np.ndarray:
        """A number for each arm; the highest is played. By default, its value under `coefficients`."""
        return self._estimated_values(arms)

    def uniform_probability(self) -> float:
        """The probability that the coming round is played uniformly at random."""
        return 0.0

    @property
    def theta_(self) -> np.ndarray:
        """The current estimate, in theta's shape."""
        return self.layout.form.as_theta(self.coefficients)

    def _settle_intercept(self, fit_intercept: bool | None, structure: str | None) -> bool:
        """Whether to fit one. A problem that declares a structure is linear through the origin; others need not be."""
        wanted = checks.switch("fit_intercept", fit_intercept, default=structure is None)
        if not wanted:
            self.layout = dataclasses.replace(self.layout, form=self.layout.form.without_constants())
            self.coefficients = self.layout.form.zero_coefficients()
        return wanted

    def _estimated_values(self, arms: np.ndarray) -> np.ndarray:
        return arms.dot(self.coefficients) if arms.ndim == 2 else (arms @ self.coefficients[:, :, None])[:, :, 0]

    def _own_model(self) -> Any:
        """The `RewardModel` through which alone it learns, if there is one."""
        return None

    def _estimates_the_reward(self) -> bool:
        return type(getattr(self, "loss", SquaredLoss())) is SquaredLoss

    def _choose(self, arms: np.ndarray, rng: np.random.Generator, mask: Mask) -> Any:
        uniform = self._uniform_share()
        if not (uniform == 1 or (uniform and rng.random() < uniform)):
            return self._pick(arms, rng, mask)
        if mask is not None:
            return best_arm(np.zeros(mask.shape), rng, mask)
        return int(rng.integers(len(arms))) if arms.ndim == 2 else rng.integers(arms.shape[1], size=len(arms))

    def _probabilities(self, arms: np.ndarray, mask: Mask) -> np.ndarray:
        uniform = self._uniform_share()
        equal = shares_of_best(np.zeros(arms.shape[:-1]), mask)
        return equal if uniform == 1 else uniform * equal + (1 - uniform) * self._shares(arms, mask)

    def _pick(self, arms: np.ndarray, rng: np.random.Generator, mask: Mask) -> Any:
        """The action of a round that is not played uniformly."""
        return best_arm(self._checked_scores(arms), rng, mask)

    def _shares(self, arms: np.ndarray, mask: Mask) -> np.ndarray:
        """The distribution of `_pick`."""
        return shares_of_best(self._checked_scores(arms), mask)

    def _exploit(self, arms: np.ndarray, rng: np.random.Generator) -> Any:
        return best_arm(self._estimated_values(arms), rng)

    def _uniform_share(self) -> float:
        uniform = self.uniform_probability()
        if uniform != uniform:
            raise ValueError(f"{type(self).__name__}.uniform_probability() returned NaN")
        return uniform and min(max(uniform, 0.0), 1.0)

    def _checked_scores(self, arms: np.ndarray) -> np.ndarray:
        scores = np.asarray(self.scores(arms))
        if scores.shape != arms.shape[:-1]:
            if scores.shape != (*arms.shape[:-1], 1):
                raise ValueError(f"scores must be one number for each arm, {arms.shape[:-1]}; got {scores.shape}")
            return scores[..., 0]
        return scores


def refuse_wide_sparse(agent: type, layout: Layout) -> None:
    """For agents that keep dense rows and then their Gram matrix, which a sparse problem's width would soon exhaust."""
    if layout.form.is_sparse and isinstance(layout.form, ArrayForm):
        what = f"{agent.__name__} on {layout.n_features:,} features"
        checks.fits_in_memory(what, layout.n_features**2, WIDE_AGENTS)
