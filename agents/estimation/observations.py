"""The one store of (features, target) pairs that every refitting agent uses."""

import numpy as np
from scipy.linalg.blas import dger

from agents._support.compiling import compiled
from agents._support.stored import Stored, keys

_BATCH = 128
_SMALL = 256  # a Gram matrix of this many features is small enough to keep from the start


class Observations(Stored):
    """Pairs for `n_agents` regressions of equal length. Arrays have the agent as their first axis.

    Rows are kept only while they take less room than their Gram matrix, and are then folded into it; so the store
    never holds a d x d matrix for fewer than d rows of a wide problem, and stops growing after that. `keep_rows`
    is for losses that the Gram matrix does not determine.

    With `fit_intercept`, pairs are stored relative to the first, so that a large offset costs no precision.
    """

    __stored__ = keys(
        n=("n", int),
        held=("_held", int),
        summed=("_summed", int),
        x_origin=("x_origin", np.ndarray),
        y_origin=("y_origin", np.ndarray),
        gram=("gram", np.ndarray),
        xy=("xy", np.ndarray),
        x_sum=("x_sum", np.ndarray),
        yy=("yy", np.ndarray),
        y_sum=("y_sum", np.ndarray),
        x=("_x", np.ndarray),
        y=("_y", np.ndarray),
    )

    def __init__(self, n_features: int, n_agents: int = 1, fit_intercept: bool = False, keep_rows: bool = False):
        self.n_features, self.n_agents = n_features, n_agents
        self.fit_intercept, self.keep_rows = fit_intercept, keep_rows
        self.n = 0
        self.x_origin, self.y_origin = np.zeros((n_agents, n_features)), np.zeros(n_agents)
        self.gram: np.ndarray | None = None
        self.xy, self.x_sum = np.zeros((n_agents, n_features)), np.zeros((n_agents, n_features))
        self.yy, self.y_sum = np.zeros(n_agents), np.zeros(n_agents)
        self._x, self._y = np.zeros((n_agents, 8, n_features)), np.zeros((n_agents, 8))
        self._held = self._summed = 0

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, fit_intercept: bool = False, keep_rows: bool = False) -> "Observations":
        """A store of x (agents, n, features) and y (agents, n), which it does not change. Kept x may be float32."""
        store = cls(x.shape[2], len(x), fit_intercept, keep_rows)
        if fit_intercept:
            store.x_origin, store.y_origin = x[:, 0].copy(), y[:, 0].copy()
            x, y = x.copy(), y.copy()
        store._x, store._y = np.ascontiguousarray(x), y
        store.n = store._held = x.shape[1]
        return store

    @property
    def rows(self) -> np.ndarray:
        return self._x[:, : self._held]

    @property
    def targets(self) -> np.ndarray:
        return self._y[:, : self._held]

    def add(self, x: np.ndarray, y: np.ndarray | float) -> None:
        if self.n == 0 and self.fit_intercept:
            self.x_origin[:], self.y_origin[:] = x, y
        if self._held == self._y.shape[1] >= _BATCH:
            self.settle()
        if self._held == self._y.shape[1]:
            self._resize(2 * self._held)
        self._x[:, self._held], self._y[:, self._held] = x, y
        self._held += 1
        self.n += 1

    def settle(self) -> None:
        """Bring the sums, and the Gram matrix if there is to be one, up to date."""
        x, y = self._x[:, self._summed : self._held], self._y[:, self._summed : self._held]
        if y.size:
            sums = {}
            if self.fit_intercept:
                x -= self.x_origin[:, None]
                y -= self.y_origin[:, None]
                sums = {"x_sum": self.x_sum + x.sum(axis=1), "y_sum": self.y_sum + y.sum(axis=1)}
            xy = self.xy + (y[:, None].astype(x.dtype, copy=False) @ x)[:, 0]
            yy = self.yy + np.vecdot(y, y)
            vars(self).update(sums, xy=xy, yy=yy, _summed=self._held)  # together, whatever interrupts it
        if self._held and not self.keep_rows and (self.n_features <= _SMALL or self.n >= self.n_features):
            self._fold()

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """X v for each agent's v, while the rows are held."""
        return (self.rows @ vectors[:, :, None])[:, :, 0]

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """W X for each agent's matrix W, while the rows are held."""
        return weights.astype(self._x.dtype, copy=False) @ self.rows

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        """X'X v for each agent's v."""
        used: np.ndarray | slice = slice(None)
        if self.n_features > 128 and 16 * np.count_nonzero(vectors) < vectors.size:
            used = np.flatnonzero(vectors.any(axis=0))
        if self.gram is not None:
            return (vectors[:, None, used] @ self.gram[:, used])[:, 0]
        if isinstance(used, slice):
            return _through_rows(self._x, self._held, np.ascontiguousarray(vectors))
        return self.combined(vectors[:, None, used] @ self.rows[:, :, used].mT)[:, 0].astype(float, copy=False)

    def gram_of(self, features: np.ndarray | slice) -> np.ndarray:
        if self.gram is not None:
            return self.gram[:, features][:, :, features]
        columns = self.rows if isinstance(features, slice) else self.rows.take(features, axis=2)
        return columns.mT @ columns

    def gram_diagonal(self) -> np.ndarray:
        if self.gram is not None:
            return self.gram.diagonal(axis1=1, axis2=2)
        return np.einsum("anj,anj->aj", self.rows, self.rows)

    def _fold(self) -> None:
        x = self.rows
        if self.gram is None:
            self.gram = x.mT @ x
            self._held = 0
            self._resize(_BATCH)
        elif self._held == self.n_agents == 1:  # in place, for agents that refit every round
            dger(1.0, x[0, 0], x[0, 0], a=self.gram[0].T, overwrite_a=True)
        else:
            self.gram += x.mT @ x
        self._held = self._summed = 0

    def _resize(self, capacity: int) -> None:
        x, y = np.zeros((self.n_agents, capacity, self.n_features)), np.zeros((self.n_agents, capacity))
        x[:, : self._held], y[:, : self._held] = self.rows, self.targets
        self._x, self._y = x, y


_THROUGH_ROWS = "f8[:, ::1](Array({}, 3, 'C', readonly=True), i8, Array(f8, 2, 'C', readonly=True))"


@compiled([_THROUGH_ROWS.format("f8"), _THROUGH_ROWS.format("f4")], fastmath=True)
def _through_rows(x: np.ndarray, n_rows: int, vectors: np.ndarray) -> np.ndarray:
    """X'(X v), reading each row from memory once where two matrix products would read it twice."""
    products = np.zeros(vectors.shape)
    for agent in range(len(x)):
        vector, product = vectors[agent], products[agent]
        for i in range(n_rows):
            row, prediction = x[agent, i], 0.0
            for j in range(len(row)):
                prediction += row[j] * vector[j]
            for j in range(len(row)):
                product[j] += prediction * row[j]
    return products
