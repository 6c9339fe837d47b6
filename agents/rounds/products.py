"""A compact round as the matrix (arms, features) that it stands for.

With one row for all arms, column j * n_arms + a is feature j as arm a sees it, and any constant feature comes last.
"""

from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents.rounds.candidates import Candidates
from agents.rounds.vectors import SparseVector

_ONE = np.ones(1)


def shared_row(arms: Candidates, has_constant: bool) -> SparseVector:
    row = arms.rows.vector(0)
    if not has_constant:
        return row
    return SparseVector(np.concatenate([row.indices, [row.size]]), np.concatenate([row.values, _ONE]), row.size + 1)


def row_of_arm(arms: Candidates, arm: int, has_constant: bool) -> SparseVector:
    if not arms.schema.shares_rows:
        return arms.rows.vector(arm)
    row, n_arms = shared_row(arms, has_constant), len(arms.groups)
    return SparseVector(row.indices * n_arms + arm, row.values, row.size * n_arms)


def values_of(arms: Candidates, coefficients: Any) -> np.ndarray:
    """Its product with a `SparseVector`; an array (features, arms); or a vector that has arm after arm."""
    rows: Any = arms.rows
    is_array, n_arms = isinstance(coefficients, np.ndarray), len(arms.groups)
    if not arms.schema.shares_rows:
        if is_array:
            return rows.as_matrix() @ coefficients
        return sparse_products(*rows.arrays(), coefficients.indices, coefficients.values, 1)[:, 0]
    if is_array and coefficients.ndim == 1 and not arms.schema.is_sparse:
        return values_by_arm(rows.array[0], np.ascontiguousarray(coefficients, float).reshape(n_arms, -1))
    row = shared_row(arms, has_constant=coefficients.size > n_arms * rows.width)
    if not is_array:
        starts = np.array([0, len(row.indices)])
        return sparse_products(starts, row.indices, row.values, coefficients.indices, coefficients.values, n_arms)[0]
    by_feature = coefficients.reshape(n_arms, -1).T if coefficients.ndim == 1 else coefficients
    return row.values @ by_feature[row.indices]


@compiled("f8[::1](f8[::1], Array(f8, 2, 'C', readonly=True))")
def values_by_arm(row: np.ndarray, by_arm: np.ndarray) -> np.ndarray:
    """An arm's coefficient after those of the row is its constant's."""
    values = np.zeros(len(by_arm))
    for arm in range(len(by_arm)):
        total = by_arm[arm, -1] if by_arm.shape[1] > len(row) else 0.0
        for j in range(len(row)):
            total += row[j] * by_arm[arm, j]
        values[arm] = total
    return values


@compiled("f8[:, ::1](i8[::1], i8[::1], f8[::1], i8[::1], f8[::1], i8)")
def sparse_products(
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
