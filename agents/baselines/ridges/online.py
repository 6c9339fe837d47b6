"""Ridge regression that learns one row at a time."""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv

from agents._support import checks
from agents._support.compiling import compiled, inlined
from agents._support.stored import Stored, keys

INTERCEPT_RIDGE = 1e-8


class OnlineRidge(Stored):
    """Keeps the Cholesky factor R of V = diag(ridge) + sum x x', updated by rotations.

    An updated inverse of V would cost as much and can lose definiteness on collinear or badly scaled rows; R cannot.
    An intercept is one more feature, first in R and all but unpenalised.
    """

    __stored__ = keys(
        skip=("_skip", int),
        factor=("_factor", np.ndarray),
        rotated_targets=("_rotated_targets", np.ndarray),
        prior_log_det=("_prior_log_det", float),
        origin=("_origin", float),
    )

    def __init__(self, n_features: int, ridge: float | np.ndarray, fit_intercept: bool = False) -> None:
        what = f"ridge regression's {n_features:,} x {n_features:,} matrix"
        checks.fits_in_memory(what, n_features**2, "estc, adaptive-estc and sa-lasso need no such matrix")
        self._skip = int(fit_intercept)
        diagonal = np.concatenate([[INTERCEPT_RIDGE] * self._skip, np.broadcast_to(ridge, n_features)])
        self._factor = np.diag(np.sqrt(diagonal))
        self._rotated_targets = np.zeros(len(diagonal))
        self._prior_log_det = float(np.log(diagonal).sum())
        self._origin: float | None = None if fit_intercept else 0.0

    def restricted_to(self, features: np.ndarray) -> "OnlineRidge":
        """The same fit on those features alone, for a model without an intercept. Its `information` starts anew."""
        model = OnlineRidge(len(features), 1.0)
        rotation, factor = np.linalg.qr(self._factor[:, features])
        signs = np.sign(factor.diagonal())
        model._factor = np.ascontiguousarray(signs[:, None] * factor)
        model._rotated_targets = signs * (self._rotated_targets @ rotation)
        return model

    def add(self, x: np.ndarray, y: float) -> None:
        if self._origin is None:
            self._origin = y  # so that the intercept's tiny penalty never meets a large offset
        row = np.ones(len(self._factor))
        row[self._skip :] = x
        rotate_in(self._factor, self._rotated_targets, row, y - self._origin)

    def estimate(self) -> np.ndarray:
        return self._back_substitute(self._rotated_targets)

    def sample(self, rng: np.random.Generator, spread: float) -> np.ndarray:
        """A draw from N(estimate, spread^2 V^-1)."""
        noise = rng.standard_normal(self._rotated_targets.shape)
        return self._back_substitute(self._rotated_targets + spread * noise)

    def sampled_values(self, rows: Any, rng: np.random.Generator, spread: float) -> np.ndarray:
        return rows @ self.sample(rng, spread)

    def solve(self, x: np.ndarray) -> np.ndarray:
        """V^-1 x, for a model without an intercept."""
        return self._back_substitute(dtrsv(self._factor.T, x, lower=True))

    def squared_width(self, x: np.ndarray) -> float:
        """x' V^-1 x, for a model without an intercept."""
        whitened = dtrsv(self._factor.T, x, 1, 0, 1)
        return whitened.dot(whitened)

    def whiten(self, rows: Any) -> np.ndarray:
        """Rows whose inner products are x' V^-1 z."""
        rows = np.asarray(rows)
        padded = np.column_stack([np.ones(len(rows)), rows]) if self._skip else rows
        return dtrsm(1.0, self._factor.T, padded.T, lower=True).T

    def widths(self, rows: np.ndarray) -> np.ndarray:
        """sqrt(x' V^-1 x) for each row."""
        whitened = self.whiten(rows)
        return np.sqrt(np.vecdot(whitened, whitened))

    def information(self) -> float:
        """log det V - log det diag(ridge)."""
        return max(2 * float(np.log(self._factor.diagonal()).sum()) - self._prior_log_det, 0.0)

    def _back_substitute(self, right_side: np.ndarray) -> np.ndarray:
        return dtrsv(self._factor.T, right_side, lower=True, trans=1)[self._skip :]


@inlined
def rotate_out(factor: np.ndarray, row: np.ndarray, i: int) -> tuple[float, float]:
    """The Givens rotation that moves `row[i]` into the factor's row i. Returns its cosine and sine."""
    length = math.sqrt(factor[i, i] ** 2 + row[i] ** 2)
    cos, sin = factor[i, i] / length, row[i] / length
    upper, lower = factor[i, i:], row[i:]
    for j in range(len(upper)):
        upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
    return cos, sin


@compiled("void(f8[:, ::1], f8[::1], f8[::1], f8)")
def rotate_in(factor: np.ndarray, rotated: np.ndarray, row: np.ndarray, target: float) -> None:
    """Turn R into the factor of R'R + row row'. `row` is used up."""
    for i in range(len(row)):
        if row[i] != 0:
            cos, sin = rotate_out(factor, row, i)
            rotated[i], target = cos * rotated[i] + sin * target, cos * target - sin * rotated[i]
