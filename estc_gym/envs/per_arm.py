"""The problem of Bastani and Bayati (2020): one context, and a sparse parameter for each arm."""

from typing import Any

import numpy as np

from estc_gym import _checks
from estc_gym.envs.contexts import in_arm_blocks
from estc_gym.envs.families import checked_signs, sparse_rows, structure_size
from estc_gym.envs.linear import SyntheticBandit


class PerArmLassoBandit(SyntheticBandit):
    """One context of `dim` features a round. Each arm has its own unit parameter with `sparsity` (5) non-zeros.

    Observation: (n_arms, n_arms * dim), where row a holds the context in block a and zeros elsewhere; theta is the
    arms' parameters end to end, with `signs` that are "positive" or "mixed". Action: the index of an arm. Other
    arguments: see `SyntheticBandit`.
    """

    structure = "sparse"
    per_arm = True
    _signs = "positive"

    def __init__(
        self, dim: int = 100, sparsity: int | None = None, n_arms: int = 5, *, signs: str = "positive", **shared: Any
    ) -> None:
        self._signs = checked_signs(signs)
        self.dim = _checks.integer("dim", dim)
        self.sparsity = structure_size("sparsity", sparsity, 5, self.dim)
        n_arms = _checks.integer("n_arms", n_arms)
        self.structure_size = self.sparsity * n_arms
        if shared.get("arm_correlation"):
            raise ValueError("arm_correlation must be 0 here: all arms see one context")
        super().__init__((n_arms * self.dim,), n_arms=n_arms, **shared)
        self.bound_observations(self.law.bound)

    def draw_theta(self, rng: np.random.Generator) -> np.ndarray:
        per_arm = np.stack([sparse_rows(rng, (self.dim,), self.sparsity, self._signs) for _ in range(self.n_arms)])
        return (per_arm / np.linalg.norm(per_arm, axis=1, keepdims=True)).ravel()

    def sample_contexts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return in_arm_blocks(self.law.draw(rng, count, (1,), (self.dim,))[:, 0], self.n_arms)
