"""Sparse vectors, and a numbering of the features seen. Their cost follows the non-zero entries, whatever the width."""

from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents._support.stored import Stored, keys


class SparseVector(Stored):
    """`indices` increase."""

    __stored__ = keys(indices=("indices", np.ndarray), values=("values", np.ndarray), size=("size", int))

    def __init__(self, indices: np.ndarray, values: np.ndarray, size: int) -> None:
        self.indices, self.values, self.size = indices, values, size

    @classmethod
    def of(cls, indices: np.ndarray, values: np.ndarray, size: int) -> "SparseVector":
        """From distinct indices in any order, without the zeros."""
        kept = np.flatnonzero(values)
        kept = kept[indices[kept].argsort()]
        return cls(indices[kept], values[kept], size)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        dense = np.zeros(self.size, dtype)
        dense[self.indices] = self.values
        return dense


class Vocabulary(Stored):
    """Numbers the features from 0 in the order in which they are first seen."""

    __stored__ = keys(features=("_features", np.ndarray), table=("_table", np.ndarray), size=("size", int))

    def __init__(self) -> None:
        self._features, self._table, self.size = np.zeros(32, np.int64), np.full(64, -1, np.int32), 0

    @property
    def features(self) -> np.ndarray:
        return self._features[: self.size]

    def add(self, features: np.ndarray) -> np.ndarray:
        """Each one's number."""
        if self.size + len(features) > len(self._features):
            known, capacity = self.features, 1 << (self.size + len(features)).bit_length()
            self._features, self._table = np.zeros(capacity, np.int64), np.full(2 * capacity, -1, np.int32)
            _look_up(self._table, self._features, 0, known, True)
        numbers, self.size = _look_up(self._table, self._features, self.size, features, True)
        return numbers

    def find(self, features: np.ndarray) -> np.ndarray:
        """Each one's number, or -1."""
        return _look_up(self._table, self._features, self.size, features, False)[0]


def with_room(array: np.ndarray, length: int) -> np.ndarray:
    """The array or, if it is shorter than that, a copy with spare rows of zeros."""
    if length <= len(array):
        return array
    longer = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


@compiled("Tuple((i4[::1], i8))(i4[::1], i8[::1], i8, i8[::1], b1)")
def _look_up(
    table: np.ndarray, known: np.ndarray, size: int, features: np.ndarray, add: bool
) -> tuple[np.ndarray, int]:
    """An open-addressing hash table, whose length is a power of two."""
    numbers, mask = np.empty(len(features), np.int32), len(table) - 1
    for i, feature in enumerate(features):
        place = ((feature * 0x2545F4914F6CDD1D) >> 32) & mask
        while table[place] >= 0 and known[table[place]] != feature:
            place = (place + 1) & mask
        if add and table[place] < 0:
            table[place], known[size], size = size, feature, size + 1
        numbers[i] = table[place]
    return numbers, size
