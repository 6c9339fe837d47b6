"""The latest rounds, kept for candidates that need rows and for memories that start in the past."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from agents._compiled import compiled
from agents.estimation.sparse_rows import GrowingRows, Rows, SparseVector, Vocabulary, with_room


class History(ABC):
    """Holds rounds `first` to `end - 1`. When it is full, the older half goes.

    Attributes:
        lowest, highest, mean: Of all rewards so far.
        is_binary: Whether they have taken exactly two values.
    """

    def __init__(self, n_agents: int, room: int) -> None:
        self.first = self.end = 0
        self.lowest, self.highest, self.mean = math.inf, -math.inf, 0.0
        self.is_binary, self._values = False, set[float]()
        self._arms, self._rewards = np.zeros(room, np.int32), np.zeros((room, n_agents))

    def add(self, row: Any, arm: int, reward: Any) -> None:
        at = self._make_room()
        if at == len(self._arms):
            self._arms, self._rewards = with_room(self._arms, at + 1), with_room(self._rewards, at + 1)
        self._arms[at], self._rewards[at] = arm, reward
        self._append(at, row)
        self.end += 1
        rewards = [reward] if isinstance(reward, float) else reward.tolist()
        self.lowest, self.highest = min(self.lowest, *rewards), max(self.highest, *rewards)
        self.mean += (sum(rewards) / len(rewards) - self.mean) / self.end
        if len(self._values) <= 2:
            self._values.update(rewards)
            self.is_binary = len(self._values) == 2

    def arms(self, since: int) -> np.ndarray:
        return self._arms[self._held(since)]

    def rewards(self, since: int) -> np.ndarray:
        """(rounds, agents)."""
        return self._rewards[self._held(since)]

    @abstractmethod
    def rows(self, since: int) -> Any:
        """An array or a `SparseBlock`."""

    def _make_room(self) -> int:
        """Where the next round goes."""
        if self._is_full():
            held = self.end - self.first
            self._drop(dropped := held // 2)
            for array in (self._arms, self._rewards):
                array[: held - dropped] = array[dropped:held]
            self.first += dropped
        return self.end - self.first

    def _held(self, since: int) -> slice:
        return slice(max(since - self.first, 0), self.end - self.first)

    @abstractmethod
    def _is_full(self) -> bool: ...

    @abstractmethod
    def _drop(self, count: int) -> None: ...

    @abstractmethod
    def _append(self, at: int, row: Any) -> None: ...


class DenseHistory(History):
    def __init__(self, width: int, n_agents: int, room: int, most_rows: int) -> None:
        super().__init__(n_agents, room)
        self._rows, self._most_rows = np.zeros((room, width)), most_rows

    def rows(self, since: int) -> np.ndarray:
        return self._rows[self._held(since)]

    def extend(self, rows: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> int:
        """Adds the first of one agent's rounds, as many as there is room for, and returns their number."""
        at = self._make_room()
        count = min(len(rows), self._most_rows - at)
        self._rows, self._arms, self._rewards = (
            with_room(a, at + count) for a in (self._rows, self._arms, self._rewards)
        )
        new, rewards = slice(at, at + count), rewards[:count]
        self._rows[new], self._arms[new], self._rewards[new, 0] = rows[:count], arms[:count], rewards
        self.end += count
        self.lowest, self.highest = min(self.lowest, float(rewards.min())), max(self.highest, float(rewards.max()))
        self.mean += (float(rewards.mean()) - self.mean) * count / self.end
        self._values.update(np.unique(rewards)[:3].tolist())
        self.is_binary = len(self._values) == 2
        return count

    def encode(self, rows: Rows) -> np.ndarray:
        """A round's one row, as `rows` would give it."""
        dense = np.zeros((1, self._rows.shape[1]))
        dense[0, rows.indices] = rows.values
        return dense

    @property
    def features(self) -> np.ndarray:
        """The feature in each column of `rows`."""
        return np.arange(self._rows.shape[1])

    def _is_full(self) -> bool:
        return self.end - self.first == self._most_rows

    def _drop(self, count: int) -> None:
        self._rows[: self._most_rows - count] = self._rows[count : self._most_rows]

    def _append(self, at: int, row: Any) -> None:
        self._rows = with_room(self._rows, at + 1)
        self._rows[at] = row


class SparseHistory(History):
    """Its columns are the features seen so far."""

    def __init__(self, most_entries: int) -> None:
        super().__init__(1, 64)
        self._seen, self._rows, self._most_entries = Vocabulary(), GrowingRows(), most_entries
        self._seen.add(np.array([0]))  # so that there is a column, even if every row is empty

    def rows(self, since: int) -> "SparseBlock":
        return SparseBlock(self._rows.since(self._held(since).start), self._seen.size)

    def encode(self, rows: Rows) -> "SparseBlock":
        numbered = Rows(rows.starts.astype(np.int32), self._seen.find(rows.indices), rows.values)
        return SparseBlock(numbered, self._seen.size)

    @property
    def features(self) -> np.ndarray:
        return self._seen.features

    def _is_full(self) -> bool:
        return self._rows.n_entries + self._rows.n >= self._most_entries and self._rows.n >= 1024

    def _drop(self, count: int) -> None:
        self._rows.drop(count)

    def _append(self, at: int, row: SparseVector) -> None:
        self._rows.add(self._seen.add(row.indices), row.values)


class SparseBlock:
    """Sparse rows. Products pass over a column of -1, or one that the other factor was made too early to have."""

    def __init__(self, rows: Rows, width: int) -> None:
        self.rows, self.shape = rows, (len(rows.starts) - 1, width)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice) -> "SparseBlock":
        (first, end, _), (starts, indices, values) = part.indices(len(self)), self.rows
        entries = slice(starts[first], starts[end])
        return SparseBlock(
            Rows(starts[first : end + 1] - starts[first], indices[entries], values[entries]), self.shape[1]
        )

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        return _times(*self.rows, np.ascontiguousarray(weights))

    def as_matrix(self) -> sparse.csr_array:
        return self.rows.as_matrix(self.shape[1])


class Columns:
    """Picks some columns out of dense or sparse rows, as a dense array."""

    def __init__(self, chosen: np.ndarray, width: int) -> None:
        self.chosen, self._places = chosen, np.full(width, -1, np.int32)
        self._places[chosen] = np.arange(len(chosen))

    def of(self, rows: Any) -> np.ndarray:
        if isinstance(rows, SparseBlock):
            return _gathered(*rows.rows, self._places, len(self.chosen))
        return rows if len(self.chosen) == len(self._places) else rows.take(self.chosen, axis=1)

    @classmethod
    def largest(cls, merits: np.ndarray, most: int) -> "Columns":
        chosen = np.arange(len(merits)) if len(merits) <= most else np.sort(np.argpartition(-merits, most)[:most])
        return cls(chosen, len(merits))


@compiled("f8[:, ::1](i4[::1], i4[::1], f8[::1], f8[:, ::1])")
def _times(starts: np.ndarray, indices: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    products = np.zeros((len(starts) - 1, weights.shape[1]))
    for row in range(len(products)):
        for at in range(starts[row], starts[row + 1]):
            if 0 <= indices[at] < len(weights):
                for column in range(weights.shape[1]):
                    products[row, column] += values[at] * weights[indices[at], column]
    return products


@compiled("f8[:, ::1](i4[::1], i4[::1], f8[::1], i4[::1], i8)")
def _gathered(
    starts: np.ndarray, indices: np.ndarray, values: np.ndarray, places: np.ndarray, width: int
) -> np.ndarray:
    dense = np.zeros((len(starts) - 1, width))
    for row in range(len(dense)):
        for at in range(starts[row], starts[row + 1]):
            if 0 <= indices[at] < len(places) and places[indices[at]] >= 0:
                dense[row, places[indices[at]]] = values[at]
    return dense
