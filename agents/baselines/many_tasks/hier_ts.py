"""Thompson sampling for tasks whose parameters are drawn about a common, unknown mean."""

from typing import ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.exploration.textbook import ThompsonSampling
from agents.model_agent import ModelAgent
from agents.models import Candidates, Posterior, RewardModel


class HierTS(ModelAgent):
    """Hong, Kveton, Zaheer and Ghavamzadeh (2022): Thompson sampling in a Gaussian hierarchy whose variances are given.

        mu ~ N(0, mean_std^2 I),    each task's theta ~ N(mu, task_std^2 I),    reward ~ N(x . theta, noise_std^2)

    Each task draws mu and its theta anew. The defaults suit parameters of about unit norm.

    Source: "Hierarchical Bayesian Bandits", AISTATS 2022.

    Args:
        mean_std: By default 1 / sqrt(features).
        task_std: By default half of that.
        exploration: Multiplies a draw's distance from the mean. The paper has 1.
        noise_std: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"task_std": [0.03, 0.1, 0.25, 0.6], "exploration": [0, 0.3, 1]}
    __tags__ = ModelAgent.__tags__.but(learns_from_logs=False)

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        mean_std: float | None = None,
        task_std: float | None = None,
        exploration: float = 1.0,
        noise_std: float = 0.5,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, explorer=ThompsonSampling(exploration), seed=seed)
        schema = self.layout.schema
        checks.fits_in_memory(f"HierTS on {schema.width:,} features", 3 * schema.n_functions * schema.width**2)
        usual = schema.width**-0.5
        mean_std = usual if mean_std is None else checks.number("mean_std", mean_std, positive=True)
        task_std = usual / 2 if task_std is None else checks.number("task_std", task_std, positive=True)
        noise_std = max(checks.number("noise_std", noise_std), 1e-3 * task_std)
        self.model = KnownHierarchy(schema.width, schema.n_functions, mean_std, task_std, noise_std)


class KnownHierarchy(RewardModel):
    """The exact posterior. Each group has its mean given mu, `offsets + loadings @ mu`, and its covariance given mu."""

    def __init__(self, width: int, n_groups: int, mean_std: float, task_std: float, noise_std: float) -> None:
        self._noise = noise_std**2
        self._mean = np.zeros(width)
        self._spread = mean_std**2 * np.eye(width)
        self._offsets = np.zeros((n_groups, width))
        self._loadings = np.tile(np.eye(width), (n_groups, 1, 1))
        self._covariances = task_std**2 * self._loadings

    @property
    def theta_(self) -> np.ndarray:
        return (self._offsets + self._loadings @ self._mean).T

    def update(self, played: Candidates, rewards: np.ndarray, weights: np.ndarray) -> None:
        """Two Kalman steps for each round: on mu with the group's theta integrated out, and on that theta given mu."""
        for row, group, reward, weight in zip(*self._rows_and_groups(played), rewards, weights, strict=True):
            own, through = self._covariances[group] @ row, row @ self._loadings[group]
            variance, error = self._noise / weight + row @ own, reward - row @ self._offsets[group]
            shared = self._spread @ through
            gain = shared / (variance + through @ shared)
            self._mean += gain * (error - through @ self._mean)
            self._spread -= np.outer(gain, shared)
            self._offsets[group] += own * error / variance
            self._loadings[group] -= np.outer(own / variance, through)
            self._covariances[group] -= np.outer(own / variance, own)

    def posterior(self, candidates: Candidates) -> Posterior:
        rows, groups = self._rows_and_groups(candidates)
        through, own = np.empty((2, *rows.shape))
        for group in np.unique(groups):
            members = groups == group
            through[members] = rows[members] @ self._loadings[group]
            own[members] = rows[members] @ self._covariances[group]
        means = np.vecdot(rows, self._offsets[groups]) + through @ self._mean
        shared = through @ self._spread
        variances = np.maximum(np.vecdot(shared, through) + np.vecdot(own, rows), 0)
        return Posterior(
            means, variances, covariance=lambda: shared @ through.T + (groups[:, None] == groups) * (own @ rows.T)
        )

    def _rows_and_groups(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        features = candidates.features
        rows = features if isinstance(features, np.ndarray) else features.toarray()
        return rows, candidates.groups * candidates.has_group_effects
