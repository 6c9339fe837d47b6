"""A round that an array (arms, features) would blow up, for algorithms that are written for such an array."""

from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents.rounds.blocks import Block, DenseBlock, SparseBlock
from agents.rounds.vectors import SparseVector


class CompactArms:
    """Acts as the matrix (arms, features), and holds only the observation's `rows`.

    If `shares_row`, column j * n_arms + a is feature j as arm a sees it, and any constant feature comes last.
    """

    ndim = 2

    def __init__(self, rows: Block, n_arms: int, shares_row: bool, has_constants: bool = False) -> None:
        self.rows = rows
        self.shape = (n_arms, n_arms * (rows.width + has_constants) if shares_row else rows.width)
        self._shares_row = shares_row
        self._has_constants = has_constants
        self._shared_row: SparseVector | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, arm: int) -> SparseVector:
        if not self._shares_row:
            return self.rows.vector(arm)
        row = self.row_with_constant()
        return SparseVector(row.indices * len(self) + arm, row.values, self.shape[1])

    def row_with_constant(self) -> SparseVector:
        if self._shared_row is None:
            row = self.rows.vector(0)
            if self._has_constants:
                row = SparseVector(np.append(row.indices, row.size), np.append(row.values, 1.0), row.size + 1)
            self._shared_row = row
        return self._shared_row

    def dense_row(self) -> np.ndarray:
        """The row that all arms share, without a constant."""
        return self.rows.array[0] if type(self.rows) is DenseBlock else np.asarray(self.rows.vector(0))

    def dot(self, coefficients: Any) -> np.ndarray:
        """With a `SparseVector`; an array (features, arms); or a vector over the columns of `as_array`."""
        is_sparse = isinstance(coefficients, SparseVector)
        if self._shares_row and not is_sparse and coefficients.ndim == 1 and type(self.rows) is DenseBlock:
            by_arm = np.ascontiguousarray(coefficients, float).reshape(self.shape[0], self.shape[1] // self.shape[0])
            return _values(self.rows.array[0], by_arm)
        if self._shares_row:
            row = self.row_with_constant()
            if is_sparse:
                entries = np.array([0, len(row.indices)]), row.indices, row.values
                return _products(*entries, coefficients.indices, coefficients.values, len(self))[0]
            by_feature = coefficients.reshape(len(self), -1).T if coefficients.ndim == 1 else coefficients
            return row.values @ by_feature[row.indices]
        if is_sparse and isinstance(rows := self.rows, SparseBlock):
            return _products(*rows.arrays(), coefficients.indices, coefficients.values, 1)[:, 0]
        return self.rows.as_matrix() @ coefficients

    __matmul__ = dot

    def as_array(self) -> np.ndarray:
        """If it `shares_row`, arm a has the row in block a, as on ClassificationBandit-v0."""
        if not self._shares_row:
            return self.rows.as_matrix().toarray()
        row = self.row_with_constant()
        arms = np.arange(len(self))[:, None]
        blocks = np.zeros(self.shape)
        blocks[arms, arms * row.size + row.indices] = row.values
        return blocks

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.as_array()

    def tobytes(self) -> bytes:
        return self.rows.tobytes()


@compiled("f8[::1](f8[::1], Array(f8, 2, 'C', readonly=True))")
def _values(row: np.ndarray, by_arm: np.ndarray) -> np.ndarray:
    """An arm's coefficient after those of the row is its constant's."""
    values = np.zeros(len(by_arm))
    for arm in range(len(by_arm)):
        total = by_arm[arm, -1] if by_arm.shape[1] > len(row) else 0.0
        for j in range(len(row)):
            total += row[j] * by_arm[arm, j]
        values[arm] = total
    return values


@compiled("f8[:, ::1](i8[::1], i8[::1], f8[::1], i8[::1], f8[::1], i8)")
def _products(
    starts: np.ndarray, indices: np.ndarray, values: np.ndarray, used: np.ndarray, weights: np.ndarray, n_columns: int
) -> np.ndarray:
    """The rows times a matrix (features, n_columns), whose non-zero entries in flattened order are `used`."""
    products = np.zeros((len(starts) - 1, n_columns))
    for row in range(len(products)):
        for at in range(starts[row], starts[row + 1]):
            first = indices[at] * n_columns
            place = np.searchsorted(used, first)
            while place < len(used) and used[place] < first + n_columns:
                products[row, used[place] - first] += values[at] * weights[place]
                place += 1
    return products
