"""How a latent value becomes a reward: plus Gaussian noise or, for rewards of two values, through a logistic link."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agents._support.compiling import inner
from agents._support.stored import stored_as

#: numba's type of a `Likelihood`, once it is a plain tuple. It takes those far more quickly than named ones.
LIKELIHOOD = "Tuple((b1, f8, f8))"
PlainLikelihood = tuple[bool, float, float]
LATENT = (False, 0.0, 1.0)  # the likelihood under which the expected reward is the latent value
_FEW = 4  # rounds


@stored_as("is_binary", "origin", "unit")
class Likelihood(NamedTuple):
    """A reward is origin + unit * target. A target is 0 or 1 if `is_binary`, and otherwise of about unit size."""

    is_binary: bool
    origin: float
    unit: float

    def plain(self) -> PlainLikelihood:
        return self.is_binary, self.origin, self.unit

    def expected_rewards(self, latent: np.ndarray) -> np.ndarray:
        return self.origin + self.unit * (expit(latent) if self.is_binary else latent)


@inner
def _squashed(mean: float, variance: float) -> tuple[float, float]:
    """MacKay's approximation to the mean logistic of a Gaussian value, and the factor by which variance flattens it."""
    flattening = 1 / math.sqrt(1 + math.pi / 8 * variance)
    return 1 / (1 + math.exp(-min(max(flattening * mean, -30.0), 30.0))), flattening


@inner
def reward_moments(likelihood: PlainLikelihood, noise: float, mean: float, variance: float) -> tuple[float, float]:
    """The expected reward's mean and variance, from the latent value's. Its variance is in units of `noise`."""
    is_binary, origin, unit = likelihood
    if not is_binary:
        return origin + unit * mean, unit * unit * noise * variance
    chance, flattening = _squashed(mean, variance)
    spread = chance * (1 - chance)
    ratio = spread * flattening * flattening * variance
    # This share of the outcome's variance is right for small and for large variances of the latent value.
    return origin + unit * chance, unit * unit * spread * ratio / (1 + ratio)


@inner
def as_gaussian(
    likelihood: PlainLikelihood, mean: float, variance: float, reward: float, weight: float
) -> tuple[float, float]:
    """The error and the noise variance of a Gaussian observation that teaches the latent value what this reward does.

    For two values it matches the posterior's moments (assumed-density filtering) or, for many rounds, its mode.
    """
    is_binary, origin, unit = likelihood
    target = (reward - origin) / unit
    if not is_binary:
        return target - mean, 1 / weight
    if weight <= _FEW:
        chance, flattening = _squashed(mean, variance)
        bend = flattening * flattening * chance * (1 - chance)
        return flattening * (target - chance) / bend, (1 - variance * bend) / (weight * bend)
    moved = 0.0
    for _ in range(100):  # Newton's method, in steps that cannot overshoot far
        chance = _squashed(mean + moved, 0.0)[0]
        bend = chance * (1 - chance)
        step = (variance * weight * (target - chance) - moved) / (variance * weight * bend + 1)
        if abs(step) < 1e-6:
            break
        moved += min(max(step, -1.0), 1.0)
    return moved + (target - chance) / bend, 1 / (weight * bend)
