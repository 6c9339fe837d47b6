"""Blocks of rows, dense or sparse, behind one interface. Each kind also serves as a store that grows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from agents._support.compiling import compiled, inner
from agents._support.stored import Stored, keys
from agents.rounds.scales import Columns, Scales, own_scales, sparse_scales
from agents.rounds.vectors import SparseVector, with_room

_WIDE = 1024  # features, beyond which stored rows are float32
_VARIANCE_ROWS = 512


@dataclass
class Table:
    """Standardised rows over the `features` that occur in them. The matrix is an array or a SciPy matrix."""

    features: np.ndarray
    matrix: Any

    @cached_property
    def variances(self) -> np.ndarray:
        rows = self.matrix[-_VARIANCE_ROWS:] if isinstance(self.matrix, np.ndarray) else self.matrix
        ones = np.full(rows.shape[0], 1 / rows.shape[0], np.float32)
        return np.maximum(ones @ (rows * rows) - (ones @ rows) ** 2, 0)

    def sums(self, weights: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """(groups, features): the weighted sum of each group's rows."""
        if n_groups == 1:
            return (weights.astype(np.float32) @ self.matrix)[None].astype(float)
        chooser = sparse.csc_array(
            (weights.astype(np.float32), groups, np.arange(len(groups) + 1)), (n_groups, len(groups))
        )
        sums = chooser @ self.matrix
        return (sums.toarray() if sparse.issparse(sums) else sums).astype(float)


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix's starts, indices and values


class Block(Stored, ABC):
    __stored__ = keys(width=("width", int))
    width: int

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def between(self, first: int, end: int) -> Self:
        """Those rows, as a view."""

    @abstractmethod
    def take(self, places: np.ndarray) -> Self:
        """Those rows, as a copy."""

    @abstractmethod
    def write(self, at: int, rows: Self) -> None:
        """Put them in from that place on, growing as needed. Later rows become undefined."""

    @abstractmethod
    def size(self, n_rows: int) -> int:
        """The numbers that its first rows hold."""

    @abstractmethod
    def new_store(self) -> Self: ...

    @abstractmethod
    def pick(self, columns: Columns) -> np.ndarray:
        """float32 (rows, 1 + columns): a constant 1, and then those features, standardised."""

    @abstractmethod
    def entries(self, scales: Scales) -> Entries:
        """The non-zero entries, standardised."""

    @abstractmethod
    def table(self, scales: Scales) -> Table: ...

    @abstractmethod
    def scales(self) -> Scales: ...

    @abstractmethod
    def keys(self) -> np.ndarray:
        """An int64 for each row, which only equal rows share."""

    @abstractmethod
    def as_matrix(self) -> Any:
        """An array or a SciPy matrix."""

    @abstractmethod
    def vector(self, row: int) -> SparseVector: ...

    def dense(self, row: int) -> np.ndarray:
        return np.asarray(self.vector(row))

    @abstractmethod
    def tobytes(self) -> bytes: ...


def widened(rows: Block, width: int, is_sparse: bool) -> Block:
    """With zeros for further features. Sparse rows stay sparse."""
    if isinstance(rows, SparseBlock):
        return SparseBlock(rows.starts, rows.indices, rows.values, width)
    if is_sparse:
        return widened(block_of(sparse.csr_array(rows.as_matrix())), width, True)
    return rows if rows.width == width else DenseBlock(np.pad(rows.as_matrix(), [(0, 0), (0, width - rows.width)]))


def block_of(matrix: Any) -> Block:
    """Of an array, or of a CSR matrix without duplicates."""
    if isinstance(matrix, np.ndarray):
        return DenseBlock(np.ascontiguousarray(matrix))
    rows = matrix.sorted_indices()
    return SparseBlock(
        rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float), rows.shape[1]
    )


class DenseBlock(Block):
    __stored__ = keys(array=("array", np.ndarray))

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.width = array.shape[1]

    def __len__(self) -> int:
        return len(self.array)

    def between(self, first: int, end: int) -> "DenseBlock":
        return DenseBlock(self.array[first:end])

    def take(self, places: np.ndarray) -> "DenseBlock":
        return DenseBlock(self.array[places].astype(np.float32 if self.width > _WIDE else float, copy=False))

    def write(self, at: int, rows: "DenseBlock") -> None:
        end = at + len(rows.array)
        if end > len(self.array):
            self.array = with_room(self.array, end)
        self.array[at:end] = rows.array

    def size(self, n_rows: int) -> int:
        return n_rows * self.width

    def new_store(self) -> "DenseBlock":
        return DenseBlock(np.zeros((0, self.width), np.float32 if self.width > _WIDE else float))

    def pick(self, columns: Columns) -> np.ndarray:
        return _pick_dense(self.array, *columns)

    def entries(self, scales: Scales) -> Entries:
        return _dense_entries(self.array, scales.centres, scales.factors)

    def table(self, scales: Scales) -> Table:
        features = np.arange(self.width)
        return Table(features, self.pick(scales.columns(features))[:, 1:])

    def scales(self) -> Scales:
        return own_scales(self.array)

    def keys(self) -> np.ndarray:
        """A wide row's is that of its stored copy."""
        return _dense_keys(self.array.astype(np.float32, copy=False) if self.width > _WIDE else self.array)

    def as_matrix(self) -> np.ndarray:
        return self.array

    def vector(self, row: int) -> SparseVector:
        used = self.array[row].nonzero()[0]
        return SparseVector(used, self.array[row, used], self.width)

    def dense(self, row: int) -> np.ndarray:
        return self.array[row]

    def tobytes(self) -> bytes:
        return self.array.tobytes()


class SparseBlock(Block):
    """Row i is the entries from `starts[i]` to `starts[i + 1]`, with increasing indices.

    It is a CSR matrix that can grow, and that costs far less to make in every round than SciPy's.
    """

    __stored__ = keys(starts=("starts", np.ndarray), indices=("indices", np.ndarray), values=("values", np.ndarray))

    def __init__(self, starts: np.ndarray, indices: np.ndarray, values: np.ndarray, width: int) -> None:
        self.starts = starts
        self.indices = indices
        self.values = values
        self.width = width

    @classmethod
    def empty(cls, width: int) -> "SparseBlock":
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), width)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def between(self, first: int, end: int) -> "SparseBlock":
        return SparseBlock(self.starts[first : end + 1], self.indices, self.values, self.width)

    def take(self, places: np.ndarray) -> "SparseBlock":
        lengths = self.starts[places + 1] - self.starts[places]
        starts = np.append(0, lengths.cumsum())
        entries = np.arange(starts[-1]) + (self.starts[places] - starts[:-1]).repeat(lengths)
        return SparseBlock(starts, self.indices[entries], self.values[entries], self.width)

    def write(self, at: int, rows: "SparseBlock") -> None:
        starts, indices, values = rows.arrays()
        first = self.starts.item(at)
        end = first + len(values)
        self.starts = with_room(self.starts, at + len(starts))
        self.indices = with_room(self.indices, end)
        self.values = with_room(self.values, end)
        self.starts[at : at + len(starts)] = starts + first
        self.indices[first:end] = indices
        self.values[first:end] = values

    def size(self, n_rows: int) -> int:
        return 2 * (self.starts.item(n_rows) - self.starts.item(0))

    def new_store(self) -> "SparseBlock":
        return SparseBlock.empty(self.width)

    def pick(self, columns: Columns) -> np.ndarray:
        return _pick_sparse(self.starts, self.indices, self.values, *columns)

    def entries(self, scales: Scales) -> Entries:
        starts, indices, values = self.arrays()
        if len(scales.factors) == 1:
            return starts, indices, values * scales.factors.item(0)
        if scales.listed is not None:
            return starts, indices, values * scales.columns(indices).factors
        # These scales were measured while the rows were dense, and so narrow.
        matrix = sparse.csr_array((values * scales.columns(indices).factors, indices, starts), (len(self), self.width))
        shifts = sparse.csr_array((scales.centres * scales.factors)[None, :-1])
        shifts.resize(1, self.width)
        centred = block_of(matrix - shifts[np.zeros(len(self), int)])
        return centred.entries(Scales(np.zeros(1), np.ones(1), scales.power))

    def table(self, scales: Scales) -> Table:
        starts, indices, values = self.entries(scales)
        features, places = np.unique(indices, return_inverse=True)
        return Table(features, sparse.csr_array((values, places, starts), (len(self), len(features))))

    def scales(self) -> Scales:
        _, features, values = self.arrays()
        return sparse_scales(features, values, len(self))

    def keys(self) -> np.ndarray:
        return _sparse_keys(self.starts, self.indices, self.values)

    def as_matrix(self) -> sparse.csr_array:
        starts, indices, values = self.arrays()
        return sparse.csr_array((values, indices, starts), shape=(len(self), self.width))

    def vector(self, row: int) -> SparseVector:
        own = slice(self.starts[row], self.starts[row + 1])
        return SparseVector(self.indices[own], self.values[own], self.width)

    def tobytes(self) -> bytes:
        return b"".join([part.tobytes() for part in self.arrays()])

    def arrays(self) -> Entries:
        """Without the entries of other rows, which a view or a store holds too."""
        first, end = self.starts.item(0), self.starts.item(-1)
        return self.starts - first if first else self.starts, self.indices[first:end], self.values[first:end]


BLOCKS = {"DenseBlock": DenseBlock, "SparseBlock": SparseBlock}  # by their stored names
_DENSE = ["Array(f8, 2, 'C', readonly=True)", "Array(f4, 2, 'C', readonly=True)"]
_SPARSE = "i8[::1], i8[::1], f8[::1]"
_FARTHEST = 1e6  # standard units; a wilder value would overflow float32 when it is squared


@compiled([f"f4[:, ::1]({rows}, i8[::1], f8[::1], f8[::1])" for rows in _DENSE], fastmath={"nnan", "ninf"})
def _pick_dense(rows: np.ndarray, features: np.ndarray, centres: np.ndarray, factors: np.ndarray) -> np.ndarray:
    picked = np.empty((len(rows), 1 + len(features)), np.float32)
    for row in range(len(rows)):
        picked[row, 0] = 1
        for at in range(len(features)):
            value = (rows[row, np.uint64(features[at])] - centres[at]) * factors[at]
            picked[row, 1 + at] = min(max(value, -_FARTHEST), _FARTHEST)
    return picked


@compiled(f"f4[:, ::1]({_SPARSE}, i8[::1], f8[::1], f8[::1])")
def _pick_sparse(
    starts: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    features: np.ndarray,
    centres: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Both the indices and the features increase, so one pass over each matches them."""
    picked = np.empty((len(starts) - 1, 1 + len(features)), np.float32)
    for row in range(len(picked)):
        picked[row, 0] = 1
        entry = starts[row]
        for at in range(len(features)):
            while entry < starts[row + 1] and indices[entry] < features[at]:
                entry += 1
            is_there = entry < starts[row + 1] and indices[entry] == features[at]
            value = ((values[entry] if is_there else 0.0) - centres[at]) * factors[at]
            picked[row, 1 + at] = min(max(value, -_FARTHEST), _FARTHEST)
    return picked


@compiled([f"Tuple(({_SPARSE}))({rows}, f8[::1], f8[::1])" for rows in _DENSE])
def _dense_entries(rows: np.ndarray, centres: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, ...]:
    starts = np.empty(len(rows) + 1, np.int64)
    indices = np.empty(rows.size, np.int64)
    values = np.empty(rows.size)
    starts[0] = count = 0
    for row in range(len(rows)):
        for feature in range(rows.shape[1]):
            indices[count] = feature
            at = min(feature, len(centres) - 1)
            values[count] = (rows[row, feature] - centres[at]) * factors[at]
            count += values[count] != 0
        starts[row + 1] = count
    return starts, indices[:count], values[:count]


@inner
def _scrambled(feature: int, value: float) -> Any:
    bits = (np.float64(value + 0.0).view(np.int64) + feature) * 0x2545F4914F6CDD1D
    return (bits ^ (bits >> 31) ^ feature) * 0x1E3779B97F4A7C15 ^ (bits >> 43)


@compiled([f"i8[::1]({rows})" for rows in _DENSE])
def _dense_keys(rows: np.ndarray) -> np.ndarray:
    keys = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        key = 0
        for feature in range(rows.shape[1]):
            if rows[row, feature]:  # so that a row keeps its key when features are added
                key += _scrambled(feature, rows[row, feature])
        keys[row] = key
    return keys


@compiled(f"i8[::1]({_SPARSE})")
def _sparse_keys(starts: np.ndarray, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    keys = np.empty(len(starts) - 1, np.int64)
    for row in range(len(keys)):
        key = 0
        for entry in range(starts[row], starts[row + 1]):
            key += _scrambled(indices[entry], values[entry])
        keys[row] = key
    return keys
