"""Distributions of contexts, and the layout that gives each arm a block of its own."""

import math
from collections.abc import Callable

import numpy as np

from estc_gym import _checks

ContextSampler = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
# NumPy's float32 normals stay below 8.3, and each of the two correlations can add a factor of sqrt(2).
_GAUSSIAN_BOUND = 20.0


class ContextLaw:
    """Draws contexts. Each round takes consecutive numbers from the stream, so block sizes change nothing."""

    def __init__(self, contexts: str | ContextSampler, arm_correlation: float, feature_correlation: float) -> None:
        self.arm_correlation = _checks.number("arm_correlation", arm_correlation, below=1)
        self.feature_correlation = _checks.number("feature_correlation", feature_correlation, below=1)
        if not callable(contexts):
            _checks.one_of("contexts", contexts, ["gaussian", "sphere", "uniform"])
        elif arm_correlation or feature_correlation:
            raise ValueError("arm_correlation and feature_correlation must be 0 when contexts is a callable")
        self.kind = contexts

    @property
    def bound(self) -> float:
        """The size that no entry exceeds."""
        if callable(self.kind):
            return math.inf
        return _GAUSSIAN_BOUND if self.kind == "gaussian" else 1.0

    def draw(
        self, rng: np.random.Generator, count: int, arms: tuple[int, ...], context_shape: tuple[int, ...]
    ) -> np.ndarray:
        """An array (count, *arms, *context_shape), where `arms` is (n_arms,) or (n_agents, n_arms)."""
        if callable(self.kind):
            return np.stack([_call(self.kind, rng, (*arms, *context_shape)) for _ in range(count)])
        drawn = self._normals(rng, (count, *arms[:-1]), arms[-1], math.prod(context_shape))
        if self.kind == "sphere":
            drawn /= np.maximum(np.linalg.norm(drawn, axis=-1, keepdims=True), np.float32(1e-30))
        elif self.kind == "uniform":
            from scipy.special import erf

            drawn = erf(drawn * math.sqrt(0.5))
        return drawn.reshape(count, *arms, *context_shape)

    def _normals(self, rng: np.random.Generator, lead: tuple[int, ...], n_arms: int, dim: int) -> np.ndarray:
        across_arms, across_features = self.arm_correlation, self.feature_correlation
        # An extra arm and an extra feature serve as the factors that the others have in common.
        drawn = rng.standard_normal((*lead, n_arms + (across_arms > 0), dim + (across_features > 0)), np.float32)
        if across_arms:
            drawn = math.sqrt(1 - across_arms) * drawn[..., :-1, :] + math.sqrt(across_arms) * drawn[..., -1:, :]
        if across_features:
            drawn = math.sqrt(1 - across_features) * drawn[..., :-1] + math.sqrt(across_features) * drawn[..., -1:]
        return drawn


def _call(sampler: ContextSampler, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    drawn = np.array(sampler(rng, shape), dtype=np.float32)
    if drawn.shape != shape:
        raise ValueError(f"contexts(rng, shape) must return an array of shape {shape}, got {drawn.shape}")
    if not np.isfinite(drawn).all():
        raise ValueError("contexts(rng, shape) must return finite numbers, got NaN or infinity")
    return drawn


def in_arm_blocks(rows: np.ndarray, n_arms: int) -> np.ndarray:
    """(..., p) -> (..., n_arms, n_arms * p): arm a's context holds the row in block a and zeros elsewhere."""
    blocks = np.zeros((*rows.shape[:-1], n_arms, n_arms, rows.shape[-1]), np.float32)
    blocks[..., range(n_arms), range(n_arms), :] = rows[..., None, :]
    return blocks.reshape(*rows.shape[:-1], n_arms, -1)
