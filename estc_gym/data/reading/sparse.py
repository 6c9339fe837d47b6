"""Features that stay a sparse matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


class NumberedNames(Sequence[str]):
    """ "feature 1", "feature 2" and so on, each made when asked for, since there may be billions."""

    def __init__(self, numbers: Sequence[int]) -> None:
        self._numbers = numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, at: Any) -> Any:
        return NumberedNames(self._numbers[at]) if isinstance(at, slice) else f"feature {self._numbers[at]}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(other) == len(self) and list(other) == list(self)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        if not str(value).startswith("feature "):
            raise ValueError(f"{value!r} is not a feature")
        return self._numbers.index(int(value.removeprefix("feature ")))


class Block:
    """Sparse columns with their names."""

    def __init__(self, matrix: sparse.csr_array, names: Sequence[str]) -> None:
        self.matrix, self.names = matrix, names

    def take(self, name: str) -> np.ndarray | None:
        """Removes that column and returns it; None if there is none."""
        try:
            at, matrix = self.names.index(name), self.matrix
        except ValueError:
            return None
        column, own = np.zeros(matrix.shape[0]), matrix.indices == at
        column[matrix.indptr.searchsorted(np.flatnonzero(own), side="right") - 1] = matrix.data[own]
        starts, indices = np.append(0, (~own).cumsum())[matrix.indptr], matrix.indices[~own]
        self.matrix = sparse.csr_array(
            (matrix.data[~own], indices - (indices > at), starts), (len(column), matrix.shape[1] - 1)
        )
        self.names = self.names[:-1] if at == len(self.names) - 1 else [*self.names[:at], *self.names[at + 1 :]]
        return column


def checked(matrix: Any) -> sparse.csr_array:
    """A float32 copy in canonical form."""
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        raise ValueError(f"sparse data must be a matrix of real numbers, got shape {matrix.shape} of {matrix.dtype}")
    with np.errstate(over="ignore"):
        rows = sparse.csr_array(matrix.astype(np.float32), copy=True)
    rows.check_format(full_check=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if not (finite := np.isfinite(rows.data)).all():
        at = int(finite.argmin())
        row = rows.indptr.searchsorted(at, side="right") - 1
        raise ValueError(
            f"row {row} of the sparse data has {rows.data[at]} in column {rows.indices[at]}; it must be finite"
        )
    return rows


def scale(rows: sparse.csr_array) -> str:
    """Scales in place, keeping zeros zero and never enlarging a rare feature. Returns what was done."""
    values = rows.data
    if not len(values) or np.abs(values).max() <= 1:
        return "sparse values left as they are, being within [-1, 1]"
    if values.min() > 0 and not (values % 1).any() and 2 * len(values) <= rows.shape[0] * rows.shape[1]:
        np.log1p(values, out=values)
        owners = np.arange(rows.shape[0]).repeat(np.diff(rows.indptr))
        values /= np.sqrt(np.bincount(owners, values**2))[owners]
        return "sparse counts became log(1 + count), and each row was scaled to length 1 (standardize=False keeps them)"
    features, numbers = np.unique(rows.indices, return_inverse=True)
    largest = np.ones(len(features), np.float32)
    np.maximum.at(largest, numbers, np.abs(values))
    values /= largest[numbers]
    return "sparse columns that exceed 1 were divided by their largest size (standardize=False keeps them)"


def spreads(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The features that occur, and their standard deviations."""
    features, numbers = np.unique(rows.indices, return_inverse=True)
    mean, square = (np.bincount(numbers, rows.data.astype(float) ** power) / rows.shape[0] for power in (1, 2))
    return features, np.sqrt(np.maximum(square - mean**2, 0))
