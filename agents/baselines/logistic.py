"""Thompson sampling for rewards of 0 and 1."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents.base import refuse_wide_sparse
from agents.baselines.linear import LinTS
from agents.baselines.ridges.logistic import OnlineLogistic


class LogisticTS(LinTS):
    """Chapelle and Li (2011): greedy on a draw from N(ridge-logistic fit, exploration^2 H^-1), with H its Hessian.

    The formula is unverified against the paper, which keeps only H's diagonal. `theta_` is on the scale of log odds.

    Source: "An Empirical Evaluation of Thompson Sampling", NeurIPS 2011.

    Args:
        fit_intercept: Whether to fit one. By default it is fitted unless the problem declares a structure.
        structure, binary_rewards: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"exploration": [0, 0.03, 0.3, 1], "ridge": [0.1, 1, 10, 100]}
    __tags__ = LinTS.__tags__.but(learns_from_logs=False, takes_a_dense_row=False, compact_from=math.inf)

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.5,
        ridge: float = 1.0,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        binary_rewards: bool = True,
        seed: int | None = None,
    ) -> None:
        if not binary_rewards:
            raise ValueError("LogisticTS needs rewards of 0 and 1, as with link='logistic'")
        shared: dict[str, Any] = {"fit_intercept": fit_intercept, "structure": structure, "seed": seed}
        super().__init__(observation_space, action_space, exploration=exploration, ridge=ridge, **shared)

    def _make_model(self, fit_intercept: bool | None, structure: str | None) -> OnlineLogistic:
        fit_intercept = self._settle_intercept(fit_intercept, structure)
        refuse_wide_sparse(type(self), self.layout)
        return OnlineLogistic(self.layout.n_features, self.ridge, fit_intercept)

    def _check_reward(self, reward: Any) -> None:
        if np.min(reward) < 0 or np.max(reward) > 1:
            raise ValueError(f"reward must be from 0 to 1 for a logistic model, got {reward}")
