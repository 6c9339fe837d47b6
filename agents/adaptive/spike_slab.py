"""A mean-field posterior mean when each of a norm's groups is either zero or Gaussian."""

import math

import numpy as np

from agents._compiled import compiled
from agents.estimation.datafits import LeastSquares
from agents.estimation.penalties import Partition

_MOST_FEATURES = 512
_SWEEPS = 10
_UNCERTAINTY_SHARE = 0.6  # mean field overstates how much of the residual is uncertainty, and would be too timid


class SpikeSlab:
    """Learns the noise variance, the slab's variance and the share of active groups as it goes."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._hyperparameters: np.ndarray | None = None

    @property
    def is_dense(self) -> bool:
        """Whether it takes most groups to be active, which makes it a ridge fit."""
        return self._hyperparameters is not None and self._hyperparameters[2] > 0.5

    def refit(self, fit: LeastSquares, start: np.ndarray) -> np.ndarray:
        features, starts, _ = self._partition
        sizes, theta = np.diff(starts), start.reshape(len(features), -1)
        n_groups, n_entries = len(sizes), theta.size
        if len(features) > _MOST_FEATURES:  # only the most promising groups take part
            debiased = theta - fit.gradient(start).reshape(theta.shape) / fit.typical_curvature
            promise = np.add.reduceat((debiased[features] ** 2).sum(axis=1), starts[:-1]) / sizes
            ranked, kept = np.argsort(-promise), np.zeros(n_groups, bool)
            kept[ranked[: max(np.searchsorted(sizes[ranked].cumsum(), _MOST_FEATURES), 1)]] = True
            features, sizes = features[kept.repeat(sizes)], sizes[kept]
        variance = fit.residual_size(np.zeros(fit.shape)) ** 2
        # The slab variance if one entry were to explain most of the rewards' variance.
        whole_signal = 0.7 * variance * theta.shape[1] / fit.typical_curvature
        if self._hyperparameters is None:
            share = min(3 / n_groups, 0.5)
            self._hyperparameters = np.array([variance / 2, whole_signal / (share * n_entries), share])
        part = np.ascontiguousarray(theta[features].T)
        linear = np.ascontiguousarray(fit.gradient_at_zero.reshape(theta.shape)[features].T)
        bounds = np.concatenate([[0], sizes.cumsum()])
        hessian = fit.hessian_of(features)
        for _ in range(_SWEEPS):
            noise, slab, share = self._hyperparameters
            active, entries, squares, explained, uncertain = _sweep(
                hessian, linear, part, bounds, noise / fit.n, slab, share
            )
            unexplained = max(variance + (_UNCERTAINTY_SHARE * uncertain - explained) / theta.shape[1], 0.0)
            self._hyperparameters[:] = (
                unexplained + 0.1 * variance / fit.n,
                (squares + 2 * whole_signal / max(share * n_entries, 1)) / (entries + 2),
                (active + 1) / (1.05 * n_groups + 2),
            )
        result = np.zeros_like(theta)
        result[features] = part.T
        return result.reshape(fit.shape)


@compiled("UniTuple(f8, 5)(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8, f8, f8)", fastmath=True)
def _sweep(
    hessian: np.ndarray,
    linear: np.ndarray,
    theta: np.ndarray,
    starts: np.ndarray,
    noise: float,
    slab: float,
    share: float,
) -> tuple[float, float, float, float, float]:
    """Update each group in turn to (its chance of being active) x (its mean if it is). `noise` is the variance over n.

    Returns the expected numbers of active groups and entries, the expected sum of squares of theta, the variance that
    theta explains, and the variance that is due to uncertainty about theta.
    """
    n_agents, n_features = theta.shape
    gradient, mean, alone = linear.copy(), theta.copy(), np.empty_like(theta)
    for agent in range(n_agents):
        for j in range(n_features):
            value = theta[agent, j]
            for k in range(n_features):
                gradient[agent, k] += value * hessian[agent, j, k]
    ridge, active, entries, squares, uncertain = noise / slab, 0.0, 0.0, 0.0, 0.0
    for group in range(len(starts) - 1):
        members = range(starts[group], starts[group + 1])
        log_odds = math.log(share / (1 - share))
        for agent in range(n_agents):
            for j in members:  # the gradient as it would be without this group
                alone[agent, j] = gradient[agent, j]
                for k in members:
                    alone[agent, j] -= hessian[agent, j, k] * theta[agent, k]
            for _ in range(min(len(members), 2)):
                for j in members:
                    slope = alone[agent, j] + ridge * mean[agent, j]
                    for k in members:
                        slope += hessian[agent, j, k] * mean[agent, k]
                    mean[agent, j] -= slope / (hessian[agent, j, j] + ridge)
            for j in members:
                cost = 2 * alone[agent, j] + ridge * mean[agent, j]
                for k in members:
                    cost += hessian[agent, j, k] * mean[agent, k]
                log_odds -= (cost * mean[agent, j] / noise + math.log(1 + hessian[agent, j, j] / ridge)) / 2
        chance = 0.5 + 0.5 * math.tanh(log_odds / 2)
        active += chance
        for agent in range(n_agents):
            for j in members:
                value = chance * mean[agent, j]
                second_moment = chance * (mean[agent, j] ** 2 + noise / (hessian[agent, j, j] + ridge))
                entries, squares = entries + chance, squares + second_moment
                uncertain += hessian[agent, j, j] * (second_moment - value**2)
                change, theta[agent, j] = value - theta[agent, j], value
                for k in range(n_features):
                    gradient[agent, k] += change * hessian[agent, j, k]
    return active, entries, squares, -(theta * (gradient + linear)).sum(), uncertain
