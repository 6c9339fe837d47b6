"""Exploration for the compact forms."""

import math
import zlib
from typing import Any

import numpy as np

from agents._compiled import compiled
from agents.adaptive.labels import novelty
from agents.adaptive.row_model import RowModel
from agents.adaptive.scales import units_of
from agents.estimation.sparse_rows import Rows

_SKETCH = 24
_WIDTHS, _NOVELTY = 0.5, 1.5  # in standard deviations of the rewards
_DISCOVERY = 0.55  # of the favourite's doubt


class ArmOptimism:
    """For one row with many arms. Each reading of the rewards has its bonus.

    Read as labels, an arm teaches most while it has few successes, and where no known arm fits. Otherwise the bonus is
    the width of the arm's own ridge regression, on a few random projections of the row.
    """

    def __init__(self, n_arms: int, rng: np.random.Generator) -> None:
        self._n_arms, self._salt = n_arms, int(rng.integers(2**62))
        self._model: RowModel | None = None
        self._plays, self._successes = np.zeros((2, n_arms))
        self._inverses = np.zeros((0, 0, 0))

    def bonus(self, arms: Any, values: np.ndarray) -> np.ndarray:
        model = self._model
        if model is None or not model.spread:  # until two rewards differ, the arms take turns
            return -self._plays * (1 + np.abs(values).max())
        if (audit := model.audit) is None:
            return _WIDTHS * max(model.spread, self._spread) * _widths(self._inverses, self._point(arms.rows)[0])
        history, favourite = model.history, values.argmax()
        doubt, unit = max(history.highest - values[favourite], 0.0), history.highest - history.lowest
        bonus = _DISCOVERY * doubt * novelty(self._successes, self._plays)
        if audit.owed >= 1 and doubt >= unit * audit.typical_doubt * 0.999:
            bonus[favourite] -= 2 * unit
        return bonus

    def add(self, arms: Any, action: int, reward: float, model: RowModel) -> None:
        if (
            model is not self._model
            or model.n >= self._next_rebuild
            or (model.audit is None and not len(self._inverses))
        ):
            self.rebuild(model)
            return
        self._plays[action] += 1
        self._successes[action] += reward >= model.history.highest
        if len(self._inverses):
            _learn(self._inverses, self._point(arms.rows), np.array([action], np.int32))

    def rebuild(self, model: RowModel) -> None:
        history, self._model = model.history, model
        arms, rewards = history.arms(model.start), history.rewards(model.start)[:, 0]
        self._spread = float(history.rewards(0).std())  # a short memory may have forgotten how much can be won
        self._next_rebuild = math.ceil(1.3 * model.n) if model.spread else 0
        self._plays = np.bincount(arms, minlength=self._n_arms).astype(float)
        self._successes = np.bincount(arms, rewards >= model.history.highest, self._n_arms).astype(float)
        self._inverses = np.zeros((0, 0, 0))
        if model.spread and model.audit is None:
            rows = history.rows(model.start)
            self._projection = _projection(history.features, self._salt)
            if isinstance(rows, np.ndarray):
                self._projection /= units_of(rows[-512:])[:, None]
            points = rows @ self._projection
            self._origin = points.mean(axis=0)
            self._length = math.sqrt(points.var(axis=0).sum()) or 1.0
            self._inverses = np.tile(3 * np.eye(points.shape[1] + 1), (self._n_arms, 1, 1))
            _learn(self._inverses, self._placed(points), np.ascontiguousarray(arms))

    def _point(self, rows: Rows) -> np.ndarray:
        assert self._model is not None
        return self._placed(self._model.history.encode(rows) @ self._projection)

    def _placed(self, points: np.ndarray) -> np.ndarray:
        placed = np.ones((len(points), points.shape[1] + 1))
        placed[:, 1:] = (points - self._origin) / self._length
        return placed


def _projection(features: np.ndarray, salt: int) -> np.ndarray:
    if len(features) <= _SKETCH:
        return np.eye(len(features))
    rng = np.random.default_rng(salt)
    return np.eye(_SKETCH)[rng.integers(_SKETCH, size=len(features))] * rng.choice([-1, 1], (len(features), 1))


class RepeatOptimism:
    """For sparse contexts: a bonus that shrinks as the very same context is played. Fresh ones all get the same."""

    def __init__(self) -> None:
        self._plays: dict[int, int] = {}
        self._model: RowModel | None = None
        self._repeats = False

    def bonus(self, arms: Any, values: np.ndarray) -> Any:
        if not self._repeats or self._model is None:
            return 0.0
        plays = np.array([self._plays.get(_fingerprint(arms[arm]), 0) for arm in range(len(arms))])
        size = self._model.spread or 1 + np.abs(values).max()
        return _NOVELTY * size / np.sqrt(0.25 + plays)

    def add(self, arms: Any, action: int, reward: float, model: RowModel) -> None:
        if model is not self._model or len(self._plays) > 2**16:
            self._plays, self._model = {}, model
        played = _fingerprint(arms[action])
        self._repeats |= played in self._plays
        self._plays[played] = self._plays.get(played, 0) + 1


def _fingerprint(row: Any) -> int:
    return zlib.crc32(row.indices) << 32 | zlib.crc32(row.values)


@compiled("f8[::1](f8[:, :, ::1], f8[::1])", fastmath=True)
def _widths(inverses: np.ndarray, point: np.ndarray) -> np.ndarray:
    squares = np.zeros(len(inverses))
    for arm in range(len(inverses)):
        for j in range(len(point)):
            for k in range(len(point)):
                squares[arm] += point[j] * inverses[arm, j, k] * point[k]
    return np.sqrt(np.maximum(squares, 0))


@compiled("void(f8[:, :, ::1], f8[:, ::1], i4[::1])", fastmath=True)
def _learn(inverses: np.ndarray, points: np.ndarray, arms: np.ndarray) -> None:
    """Sherman and Morrison's update, which is safe here because the points have been scaled."""
    for i, point in enumerate(points):
        inverse = inverses[arms[i]]
        solved = inverse @ points[i]
        shrink = 1 / (1 + solved @ points[i])
        for j in range(len(point)):
            for k in range(len(point)):
                inverse[j, k] -= shrink * solved[j] * solved[k]
