"""Ridge-logistic regression that learns one row at a time, with Laplace's Gaussian around the fit."""

import math

import numpy as np
from scipy import linalg, optimize
from scipy.linalg.blas import dtrsv
from scipy.special import expit

from agents.baselines.ridges.online import OnlineRidge, rotate_in

_BATCH, _GROWTH = 512, 1.25
_INTERCEPT_RIDGE = 0.1  # the rewards so far may all be equal, and an unpenalised intercept would then be infinite


class OnlineLogistic(OnlineRidge):
    """V is the Hessian at the fit. A batch of rows is refitted exactly as it grows; when it is full, its Gaussian
    becomes the prior of the next. Between refits, each row moves the Gaussian once."""

    def __init__(self, n_features: int, ridge: float, fit_intercept: bool = False) -> None:
        super().__init__(n_features, ridge, fit_intercept)
        self._factor[: self._skip, : self._skip] = math.sqrt(_INTERCEPT_RIDGE)
        self._prior = np.zeros(len(self._factor)), self._factor**2
        self._rows, self._targets = np.ones((_BATCH, len(self._factor))), np.zeros(_BATCH)
        self._held = self._n = self._fitted_at = 0

    def add(self, x: np.ndarray, y: float) -> None:
        self._rows[self._held, self._skip :], self._targets[self._held] = x, y
        self._step(self._rows[self._held], y)
        self._held, self._n = self._held + 1, self._n + 1
        if self._held == _BATCH or self._n >= _GROWTH * self._fitted_at:
            fitted, self._fitted_at = self._refit(), self._n
            if self._held == _BATCH:
                self._prior, self._held = fitted, 0

    def _step(self, row: np.ndarray, y: float) -> None:
        """The row's new logit solves one equation. A weighted row of least squares then has the same effect."""
        whitened = dtrsv(self._factor.T, row, lower=True)
        before, variance = float(whitened @ self._rotated_targets), float(whitened @ whitened)
        reach = 1.001 * variance + 1e-6 * (1 + abs(before))
        logit = optimize.brentq(
            lambda z: z - before - variance * (y - expit(z)), before - reach, before + reach, maxiter=2000
        )
        root = math.sqrt(max(expit(logit) * expit(-logit), 1e-12))
        rotate_in(self._factor, self._rotated_targets, root * row, root * logit + (y - expit(logit)) / root)

    def _refit(self) -> tuple[np.ndarray, np.ndarray]:
        rows, targets, (centre, precision) = self._rows[: self._held], self._targets[: self._held], self._prior

        def objective(theta: np.ndarray) -> float:
            logits = rows @ theta
            return (
                np.logaddexp(0, logits).sum() - targets @ logits + (theta - centre) @ precision @ (theta - centre) / 2
            )

        theta = linalg.solve_triangular(self._factor, self._rotated_targets)
        for _ in range(50):
            chances = expit(rows @ theta)
            weighted = rows * np.sqrt(chances * (1 - chances))[:, None]
            hessian = precision + weighted.T @ weighted
            factor = linalg.cholesky(hessian + np.diag(1e-12 * hessian.diagonal()))
            gradient = (chances - targets) @ rows + precision @ (theta - centre)
            step, current = linalg.cho_solve((factor, False), gradient), objective(theta)
            if step @ gradient < 1e-6:
                break
            while objective(theta - step) > current:
                step /= 2
            theta = theta - step
        self._factor, self._rotated_targets = np.ascontiguousarray(factor), factor @ theta
        return theta, hessian
