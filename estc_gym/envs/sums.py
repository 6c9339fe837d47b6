"""Families whose parameter is a sum of structures, or a tensor. Their coefficients have both signs."""

import math
from typing import Any

import numpy as np

from estc_gym import _checks
from estc_gym.envs.families import MultiAgentLassoBandit, default_shape, structure_size
from estc_gym.envs.linear import SyntheticBandit


def _unit(array: np.ndarray, axis: int | None = None) -> np.ndarray:
    return array / np.linalg.norm(array, axis=axis)


def _spikes(rng: np.random.Generator, size: int, count: int) -> np.ndarray:
    """A unit vector with `count` entries of either sign, none less than half of another."""
    spikes = np.zeros(size)
    spikes[rng.choice(size, count, replace=False)] = rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count)
    return _unit(spikes)


class SparsePlusLowRankBandit(SyntheticBandit):
    """A matrix of `shape` (16, 16) and `rank` (1), plus `sparsity` (5) large entries of the same total size; unit norm.

    Observation: (n_arms, *shape). Action: the index of an arm. Other arguments: see `SyntheticBandit`.
    """

    structure = "sparse-plus-low-rank"

    def __init__(
        self, shape: tuple[int, int] | None = None, rank: int | None = None, sparsity: int | None = None, **shared: Any
    ) -> None:
        shape = _checks.matrix_shape("shape", default_shape(shared, (16, 16)) if shape is None else shape)
        self.rank = structure_size("rank", rank, 1, min(shape))
        self.sparsity = structure_size("sparsity", sparsity, 5, math.prod(shape))
        self.structure_size = self.rank + self.sparsity
        super().__init__(shape, **shared)

    def draw_theta(self, rng: np.random.Generator) -> np.ndarray:
        n_rows, n_columns = self.context_shape
        low_rank = _unit(rng.standard_normal((n_rows, self.rank)) @ rng.standard_normal((self.rank, n_columns)))
        theta = low_rank + _spikes(rng, low_rank.size, self.sparsity).reshape(low_rank.shape)
        return _unit(theta) if theta.any() else low_rank  # a single entry can cancel

    def measure_structure(self, theta: np.ndarray) -> int:
        """The parts cannot be told from their sum, so the arguments stand."""
        return self.rank + self.sparsity


class SharedPlusSparseBandit(MultiAgentLassoBandit):
    """`n_agents` (5) bandits share a dense parameter of `dim` (100), from which each differs in `sparsity` (2) entries.

    The shared part has unit norm, and each agent's difference the norm `difference`. theta is (dim, n_agents).
    Observation: (n_agents, n_arms, dim), the same for every agent if `shared_contexts`. Action: an arm for each agent.
    Reward: the sum of `info["rewards"]`. Other arguments: see `SyntheticBandit`.
    """

    structure = "shared-plus-sparse"

    def __init__(
        self,
        dim: int | None = None,
        sparsity: int | None = None,
        n_agents: int | None = None,
        shared_contexts: bool = False,
        difference: float = 0.7,
        **shared: Any,
    ) -> None:
        self.difference = _checks.number("difference", difference)
        dim = default_shape(shared, (100, 5))[0] if dim is None else _checks.integer("dim", dim)
        super().__init__(dim, structure_size("sparsity", sparsity, 2, dim), n_agents, shared_contexts, **shared)

    def draw_theta(self, rng: np.random.Generator) -> np.ndarray:
        common = _unit(rng.standard_normal((self.dim, 1)))
        differences = [_spikes(rng, self.dim, self.sparsity) for _ in range(self.n_agents)]
        return common + self.difference * np.transpose(differences)

    def measure_structure(self, theta: np.ndarray) -> int:
        return int((theta != np.median(theta, axis=1, keepdims=True)).sum(axis=0).max())


class TensorBandit(SyntheticBandit):
    """A tensor of `shape` (7, 7, 7) with `ranks` (2, 2, 2), one for each mode's unfolding; unit norm.

    It is a Gaussian core times an orthonormal factor for each mode. Observation: (n_arms, *shape). Action: the index of
    an arm. Other arguments: see `SyntheticBandit`.
    """

    structure = "tensor"

    def __init__(
        self, shape: tuple[int, ...] | None = None, ranks: tuple[int, ...] | None = None, **shared: Any
    ) -> None:
        if shape is None:
            shape = np.shape(shared["theta"]) if shared.get("theta") is not None else (7, 7, 7)
        if not isinstance(shape, tuple | list) or len(shape) < 2:
            raise ValueError(f"shape must have a length for each of two or more modes, got {shape!r}")
        shape = tuple(_checks.integer("shape", length) for length in shape)
        if ranks is None:
            ranks = tuple(min(2, length, math.prod(shape) // length) for length in shape)
        if not isinstance(ranks, tuple | list) or len(ranks) != len(shape):
            raise ValueError(f"ranks must have a number for each of {len(shape)} modes, got {ranks!r}")
        self.ranks = tuple(_checks.integer("ranks", rank, high=most) for rank, most in zip(ranks, shape, strict=True))
        if max(self.ranks) ** 2 > math.prod(self.ranks):
            raise ValueError(f"no tensor has the ranks {self.ranks}: none can exceed the product of the others")
        self.structure_size = max(self.ranks)
        super().__init__(shape, **shared)

    def draw_theta(self, rng: np.random.Generator) -> np.ndarray:
        theta = rng.standard_normal(self.ranks)
        for length, rank in zip(self.context_shape, self.ranks, strict=True):
            left, _, right = np.linalg.svd(rng.standard_normal((length, rank)), full_matrices=False)
            theta = np.tensordot(theta, left @ right, axes=(0, 1))  # the same factor whatever signs the SVD picks
        return _unit(theta)

    def measure_structure(self, theta: np.ndarray) -> int:
        unfoldings = (theta.swapaxes(0, mode).reshape(length, -1) for mode, length in enumerate(theta.shape))
        return int(max(map(np.linalg.matrix_rank, unfoldings)))
