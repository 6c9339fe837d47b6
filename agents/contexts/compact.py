"""The forms that an array (arms, features) would blow up: sparse contexts, and one row for all arms."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from agents import _checks
from agents._compiled import compiled
from agents.contexts.form import ArrayForm, Form, split_arrays
from agents.contexts.reading import padded_axes, read_rows, split_padded
from agents.estimation.designs import SparseDesign
from agents.estimation.penalties import Penalty, Shape
from agents.estimation.ridge import OnlineRidge
from agents.estimation.sparse_rows import Rows, SparseVector
from agents.estimation.wide_ridge import ArmwiseRidge, IterativeRidge

WIDE_AGENTS = "estc, adaptive-estc, sa-lasso, greedy and random play at any width"


class CompactRound(ABC):
    """Acts as a matrix of `shape` (arms, features), and holds only the observation's non-zero entries, in `rows`."""

    ndim = 2

    def __init__(self, rows: Rows, shape: tuple[int, int]) -> None:
        self.rows, self.shape = rows, shape

    @abstractmethod
    def __getitem__(self, arm: int) -> SparseVector: ...

    @abstractmethod
    def dot(self, coefficients: Any) -> np.ndarray: ...

    @abstractmethod
    def as_array(self) -> np.ndarray: ...

    def __matmul__(self, coefficients: Any) -> np.ndarray:
        return self.dot(coefficients)

    def __len__(self) -> int:
        return self.shape[0]

    def row_of(self, arm: int) -> SparseVector:
        """That arm's row of the observation."""
        return self[arm]

    @cached_property
    def key(self) -> bytes:
        return b"".join([part.tobytes() for part in self.rows])

    def tobytes(self) -> bytes:
        return self.key


class _RowForEachArm(CompactRound):
    def __getitem__(self, arm: int) -> SparseVector:
        starts, indices, values = self.rows
        own = slice(starts[arm], starts[arm + 1])
        return SparseVector(indices[own], values[own], self.shape[1])

    def dot(self, coefficients: Any) -> np.ndarray:
        if isinstance(coefficients, SparseVector):
            return _products(*self.rows, coefficients.indices, coefficients.values, 1)[:, 0]
        return self.rows.as_matrix(self.shape[1]) @ coefficients

    def as_array(self) -> np.ndarray:
        return self.rows.as_matrix(self.shape[1]).toarray()

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.as_array()


class _RowForAllArms(CompactRound):
    """Column j * n_arms + a is feature j as arm a sees it. A constant feature, if there is one, comes last."""

    def __init__(self, rows: Rows, n_arms: int, width: int, has_constants: bool) -> None:
        super().__init__(rows, (n_arms, n_arms * (width + has_constants)))
        self._width, self._has_constants = width, has_constants

    def row_of(self, arm: int) -> SparseVector:
        return SparseVector(self.rows.indices, self.rows.values, self._width)

    def dense_row(self) -> np.ndarray:
        """(1, features)."""
        return self.row_of(0).__array__()[None]

    def row_with_constant(self) -> SparseVector:
        _, indices, values = self.rows
        if self._has_constants:
            indices, values = np.append(indices, self._width), np.append(values, 1.0)
        return SparseVector(indices, values, self._width + self._has_constants)

    def __getitem__(self, arm: int) -> SparseVector:
        row = self.row_with_constant()
        return SparseVector(row.indices * len(self) + arm, row.values, self.shape[1])

    def dot(self, coefficients: Any) -> np.ndarray:
        row = self.row_with_constant()
        if isinstance(coefficients, SparseVector):
            starts = np.array([0, len(row.indices)])
            return _products(starts, row.indices, row.values, coefficients.indices, coefficients.values, len(self))[0]
        return row.values @ coefficients[row.indices]

    def as_array(self) -> np.ndarray:
        """Arm a has the row in block a, as on ClassificationBandit-v0."""
        row, arms = self.row_with_constant(), np.arange(len(self))[:, None]
        blocks = np.zeros(self.shape)
        blocks[arms, arms * row.size + row.indices] = row.values
        return blocks


class _DenseRowForAllArms(_RowForAllArms):
    """It finds its non-zero entries only for an agent that asks for them."""

    def __init__(self, row: np.ndarray, n_arms: int, has_constants: bool) -> None:
        self._row, self._width, self._has_constants = row, row.size, has_constants
        self.shape = (n_arms, n_arms * (row.size + has_constants))

    @cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        used = self._row.ravel().nonzero()[0]
        return Rows(np.array([0, len(used)]), used, self._row.take(used))

    def dense_row(self) -> np.ndarray:
        return self._row

    def tobytes(self) -> bytes:
        return self._row.tobytes()


class CompactForm(Form):
    """`arms` is a `CompactRound`, whose `rows` have `width` features."""

    is_compact = True
    n_arms: int
    width: int

    def zero_coefficients(self) -> SparseVector:
        return SparseVector(np.zeros(0, np.int64), np.zeros(0), self.n_features)

    def as_arrays(self) -> Form:
        return Expanded(self)

    def theta_of_array(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients on the columns of `as_array`."""
        return coefficients.copy()

    def array_labels(self, groups: Any) -> np.ndarray:
        return np.ravel(groups)

    @abstractmethod
    def check_square_matrix(self, who: str) -> None:
        """Raise ValueError if the matrix of a ridge model with widths would not fit."""


class SparseArms(CompactForm):
    """A sparse context for each arm."""

    is_sparse = True

    def __init__(self, n_arms: int, width: int) -> None:
        self.n_arms, self.width, self.n_features = n_arms, width, width
        self.theta_shape = self.penalised_shape = (width,)

    def read(self, contexts: Any, any_number_of_arms: bool) -> CompactRound:
        rows = read_rows(contexts, self.width, None)
        if (n_arms := len(rows.starts) - 1) != self.n_arms and not any_number_of_arms:
            raise ValueError(f"contexts must have a row for each of {self.n_arms} arms; got {n_arms}")
        return _RowForEachArm(rows, (n_arms, self.width))

    def split_batch(self, observation: Any) -> list[Any] | None:
        if isinstance(observation, Mapping):
            return split_padded(observation) if padded_axes(observation) == 3 else None
        return None if sparse.issparse(observation) or np.ndim(observation) != 3 else list(observation)

    def as_theta(self, coefficients: Any) -> np.ndarray:
        return np.array(coefficients) if isinstance(coefficients, np.ndarray) else coefficients.__array__()

    def design(self, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False) -> SparseDesign:
        return SparseDesign(self.penalised_shape, False, penalty, fit_intercept)

    def ridge(self, ridge: float, fit_intercept: bool, needs_widths: bool) -> OnlineRidge | IterativeRidge:
        if not needs_widths:
            return IterativeRidge(self.width, ridge, fit_intercept)
        self.check_square_matrix("ridge regression with widths")
        return OnlineRidge(self.width, ridge, fit_intercept)

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.ravel(groups)

    def check_square_matrix(self, who: str) -> None:
        _checks.fits_in_memory(f"{who} on {self.width:,} features", self.width**2, WIDE_AGENTS)


class SingleRow(CompactForm):
    """One row, dense or sparse, for all arms. Each arm has a column of theta, and a constant of its own."""

    is_single = True

    def __init__(self, n_arms: int, row_shape: Shape, is_sparse: bool) -> None:
        self.n_arms, self.width, self.is_sparse = n_arms, math.prod(row_shape), is_sparse
        self._row_shape, self.has_constants = row_shape, True
        self.n_features = n_arms * (self.width + 1)
        self.theta_shape, self.penalised_shape = (*row_shape, n_arms), (self.width, n_arms)

    def without_constants(self) -> "SingleRow":
        form = copy.copy(self)
        form.has_constants, form.n_features = False, self.n_arms * self.width
        return form

    def read(self, contexts: Any, any_number_of_arms: bool) -> CompactRound:
        if type(contexts) is np.ndarray and contexts.shape == self._row_shape and not self.is_sparse:
            row = _checks.finite_array("contexts", contexts).reshape(1, -1).copy()
            return _DenseRowForAllArms(row, self.n_arms, self.has_constants)
        rows = read_rows(contexts, self.width, self._row_shape)
        return _RowForAllArms(rows, self.n_arms, self.width, self.has_constants)

    def split_batch(self, observation: Any) -> list[Any] | None:
        if isinstance(observation, Mapping):
            return split_padded(observation) if padded_axes(observation) == 2 else None
        if sparse.issparse(observation):
            matrix = observation.tocsr() if observation.ndim == 2 and observation.shape[0] > 1 else None
            return None if matrix is None else [matrix[i : i + 1] for i in range(matrix.shape[0])]
        return split_arrays(observation, self._row_shape)

    def as_theta(self, coefficients: Any) -> np.ndarray:
        return np.array(coefficients).reshape(-1, self.n_arms)[: self.width].reshape(self.theta_shape)

    def theta_of_array(self, coefficients: np.ndarray) -> np.ndarray:
        return self.as_theta(coefficients.reshape(self.n_arms, -1).T)

    def design(self, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False) -> SparseDesign:
        return SparseDesign(self.penalised_shape, self.has_constants, penalty, fit_intercept)

    def ridge(self, ridge: float, fit_intercept: bool, needs_widths: bool) -> ArmwiseRidge | IterativeRidge:
        if self.is_sparse and not needs_widths:
            return IterativeRidge(self.n_features, ridge, fit_intercept)
        self.check_square_matrix("ridge regression with widths")
        return ArmwiseRidge(self.width + self.has_constants, self.n_arms, ridge, fit_intercept)

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.repeat(groups, self.n_arms)

    def array_labels(self, groups: Any) -> np.ndarray:
        labels = np.unique(np.ravel(groups), return_inverse=True)[1]
        return np.tile([*labels, *[-1] * self.has_constants], self.n_arms)

    def check_square_matrix(self, who: str) -> None:
        what = f"{who} on {self.width:,} features for each of {self.n_arms:,} arms"
        _checks.fits_in_memory(what, self.n_arms * self.width**2, WIDE_AGENTS)


class Expanded(ArrayForm):
    """A compact form as the array (arms, features), for an agent that knows no other."""

    lead = ()

    def __init__(self, compact: CompactForm) -> None:
        self._compact, self.is_sparse, self.is_single = compact, compact.is_sparse, compact.is_single
        self.n_features, self.theta_shape = compact.n_features, compact.theta_shape
        self.penalised_shape = (self.n_features,)
        _checks.fits_in_memory("a round as a dense array", 4 * compact.n_arms * self.n_features, WIDE_AGENTS)

    def without_constants(self) -> Form:
        return self._compact.without_constants().as_arrays()

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        return self._compact.read(contexts, any_number_of_arms).as_array()

    def split_batch(self, observation: Any) -> list[Any] | None:
        return self._compact.split_batch(observation)

    def as_theta(self, coefficients: np.ndarray) -> np.ndarray:
        return self._compact.theta_of_array(coefficients)

    def entry_labels(self, groups: Any) -> np.ndarray:
        return self._compact.array_labels(groups)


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
