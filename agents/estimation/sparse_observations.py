"""The interface of `Observations`, on a sparse matrix that is never centred or made dense."""

from functools import cached_property

import numpy as np
from scipy import sparse


class SparseObservations:
    n_agents, gram = 1, None

    def __init__(self, rows: sparse.csr_array, targets: np.ndarray, fit_intercept: bool) -> None:
        self._rows, self._columns, self.fit_intercept = rows, rows.T, fit_intercept
        self.n, self.n_features = rows.shape
        self.x_origin, self.y_origin = np.zeros((1, self.n_features)), targets[:1] * fit_intercept
        self.targets = (targets - self.y_origin)[None]
        self.xy, self.yy = (self._columns @ self.targets[0])[None], np.vecdot(self.targets, self.targets)
        self.x_sum = (self._columns @ np.ones(self.n))[None] if fit_intercept else self.x_origin
        self.y_sum = self.targets.sum(axis=1) * fit_intercept

    def settle(self) -> None:
        """The sums are always up to date."""

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return (self._rows @ vectors[0])[None]

    def combined(self, weights: np.ndarray) -> np.ndarray:
        return (self._columns @ weights[0].T).T[None]

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        return (self._columns @ (self._rows @ vectors[0]))[None]

    def gram_of(self, features: np.ndarray | slice) -> np.ndarray:
        return gram_matrix(self._rows[:, features])[None]

    def gram_diagonal(self) -> np.ndarray:
        return self._squares

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.bincount(self._rows.indices, self._rows.data**2, self.n_features)[None]


def gram_matrix(rows: sparse.csr_array | np.ndarray) -> np.ndarray:
    product = rows.T @ rows
    return product if isinstance(product, np.ndarray) else product.toarray()
