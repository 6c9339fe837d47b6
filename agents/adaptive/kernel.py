"""The curved candidate: kernel ridge regression on a bounded number of landmarks (Nystrom's method)."""

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from agents.adaptive.batch import Batch
from agents.adaptive.ensemble import AWAKE, Candidate
from agents.adaptive.labels import shares_after_failure
from agents.adaptive.metric import Metric, fit_metric

_MOST_ROWS, _CHUNK = 12_288, 2048
_LANDMARKS, _DORMANT_LANDMARKS = 384, 96
_LINEAR_PART = 0.3
_FIRST_RIDGE, _LEAST_RIDGE, _MOST_RIDGE = 0.2, 0.06, 30.0
_DAMPING = 0.8  # of each new ridge; shares that a fit has smoothed would otherwise drive it up
_RELABELLINGS = 4


class Kernel(Candidate):
    """k(x, z) = exp(-sharpness |x - z|^2) + 0.3 <x, z> + 0.3, with the ridge chosen by the marginal likelihood.

    If it `focuses`, each refit stretches the directions in which the last fit varied most.
    """

    name, is_linear = "kernel", False

    def __init__(self, sharpness: float, focuses: bool, prior: float) -> None:
        self._sharpness, self._focuses, self.prior = sharpness, focuses, prior
        self._ridge, self._levels = _FIRST_RIDGE, np.zeros(1)
        self._metric: Metric | None = None
        self._slopes: np.ndarray | None = None
        self._misfits: tuple[int, np.ndarray] = 0, np.zeros(0)  # from which round, and each row's

    def predict(self, rows: Any) -> np.ndarray:
        if self._metric is None:
            return np.tile(self._levels, (len(rows), 1))
        if len(rows) > _CHUNK:
            return np.concatenate([self.predict(rows[at : at + _CHUNK]) for at in range(0, len(rows), _CHUNK)])
        return self._at(self._metric.place(rows)) * self._size + self._levels

    def refit(self, data: Any) -> None:
        batch = data if isinstance(data, Batch) else data.batch
        recent = slice(max(len(batch.targets) - _MOST_ROWS, 0), None)
        targets, self._levels = batch.centred_targets[recent], batch.levels
        if not targets.any() or not batch.variances.any():
            self._metric = None
            return
        self._metric, points = fit_metric(batch, batch.rows[recent], self._slopes)
        features, to_weights = self._features(points, self._choose(len(points), batch.first + recent.start, batch.rng))
        if batch.failures is not None:
            self._size = 1.0
            weights, misfits, freedom = self._fit_labels(features, batch, recent)
        else:
            self._size, owners = float(np.abs(targets).max()), None if batch.owners is None else batch.owners[recent]
            weights, misfits, freedom = self._fit_rewards(features, (targets / self._size).astype(np.float32), owners)
        self._learn_ridge(weights, misfits, freedom)
        self._weights, self._misfits = to_weights @ weights, (batch.first + recent.start, misfits)
        self._trend, self._offset = _LINEAR_PART * self._landmarks @ self._weights, _LINEAR_PART * self._weights.sum(0)
        if self._focuses:
            self._slopes = self._metric.unstretched(self._slopes_at(points[-256:]))

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self._bumps(points, points @ self._landmarks) @ self._weights + (points @ self._trend + self._offset)

    def _bumps(self, points: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Overwrites the points' `products` with the landmarks."""
        products *= 2 * self._sharpness
        products -= self._decays
        products -= self._sharpness * np.vecdot(points, points)[:, None]
        return np.exp(np.maximum(products, -30, out=products), out=products)  # subnormal numbers are slow

    def _choose(self, n_rows: int, first: int, rng: np.random.Generator) -> np.ndarray:
        """The landmarks' rows: mostly where the last fit did badly."""
        most = _LANDMARKS if self.standing >= AWAKE else _DORMANT_LANDMARKS
        if n_rows <= most:
            return np.arange(n_rows)
        then, misfits = self._misfits
        known = misfits[first - then :] if first >= then else misfits[:0]
        typical = float(known.mean()) + 1e-9 if len(known) else 1.0
        need = np.append(known, np.full(n_rows - len(known), typical)) + 0.2 * typical
        return np.argpartition(rng.exponential(size=n_rows) / need, most)[:most]

    def _features(self, points: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows whose inner products are the kernel's, and the map from coefficients on those to the landmarks'."""
        self._landmarks = np.ascontiguousarray(points[chosen].T)
        self._decays = self._sharpness * np.square(self._landmarks).sum(axis=0)
        products = points @ self._landmarks
        similarities = products + 1
        similarities *= _LINEAR_PART
        similarities += self._bumps(points, products)
        among = similarities[chosen].astype(float)
        to_weights = _inverse_root(among, 1e-3 * among.diagonal().mean())
        return _times_triangle(similarities, to_weights), to_weights

    def _slopes_at(self, points: np.ndarray) -> np.ndarray:
        """The gradient of the highest output at each point."""
        best = (self._at(points) + self._levels / self._size).argmax(axis=1)
        pulls = 2 * self._sharpness * self._bumps(points, points @ self._landmarks) * self._weights.T[best]
        return pulls @ self._landmarks.T - pulls.sum(axis=1)[:, None] * points + self._trend.T[best]

    def _fit_rewards(self, features: np.ndarray, targets: np.ndarray, owners: Any) -> tuple[Any, Any, float]:
        """The weights, each row's misfit, and the degrees of freedom."""
        weights = np.zeros((features.shape[1], targets.shape[1]), np.float32)
        misfits, freedom = np.zeros(len(targets)), 0.0
        for output in range(targets.shape[1]):
            own = slice(None) if owners is None else np.flatnonzero(owners == output)
            rows, wanted = features[own], targets[own, output]
            if len(rows):
                is_short = len(rows) < rows.shape[1]  # then the system over the rows is the smaller
                root = _inverse_root(rows @ rows.T if is_short else rows.T @ rows, self._ridge)
                solved = root @ ((wanted if is_short else wanted @ rows) @ root)
                weights[:, output] = solved @ rows if is_short else solved
                misfits[own] = np.abs(wanted - rows @ weights[:, output])
                freedom += self._freedom(root)
        return weights, misfits, freedom

    def _fit_labels(self, features: np.ndarray, batch: Batch, recent: slice) -> tuple[Any, Any, float]:
        """Alternates with new shares for the failures, from predictions that leave each one's own row out."""
        shares, levels = batch.targets[recent].astype(np.float32), batch.levels.astype(np.float32)
        root, (failures, novelty) = _inverse_root(features.T @ features, self._ridge), batch.failures
        if shares.shape[1] > 2 and (failed := failures[recent] >= 0).any():
            whitened = _times_triangle(features[failed], root)
            leverage = np.vecdot(whitened, whitened).clip(max=0.99)[:, None]
            for _ in range(_RELABELLINGS):
                fitted = whitened @ (root.T @ (features.T @ (shares - levels)))
                guesses = (fitted - leverage * (shares[failed] - levels)) / (1 - leverage) + levels
                shares[failed] = shares_after_failure(guesses, failures[recent][failed], novelty)
            batch.targets[recent] = shares
        weights = root @ (root.T @ (features.T @ (shares - levels)))
        return weights, np.linalg.norm(shares - levels - features @ weights, axis=1), self._freedom(root)

    def _freedom(self, root: np.ndarray) -> float:
        return len(root) - self._ridge * float(np.square(root).sum())

    def _learn_ridge(self, weights: np.ndarray, misfits: np.ndarray, freedom: float) -> None:
        """One step of MacKay's iteration."""
        if len(misfits) > 16:
            noise = float(misfits @ misfits) / max(len(misfits) - freedom, 1)
            signal = float(np.vdot(weights, weights)) / max(freedom, 1e-9) + 1e-30
            self._ridge = min(max(_DAMPING * noise / signal, _LEAST_RIDGE), _MOST_RIDGE)


def _inverse_root(matrix: np.ndarray, ridge: float) -> np.ndarray:
    """The upper triangular R with R R' = (matrix + ridge I)^-1."""
    for _ in range(12):
        shifted = matrix.astype(float)
        shifted.flat[:: len(matrix) + 1] += ridge
        factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
        if not failed:
            return lapack.strtri(factor.astype(np.float32), lower=True, overwrite_c=True)[0].T
        ridge *= 10  # the matrix was summed in float32
    raise ValueError("the contexts are too large for the kernel")


def _times_triangle(rows: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Overwrites `rows`."""
    return blas.strmm(1.0, upper.T, rows.T, lower=True, overwrite_b=True).T
