"""What an observation may look like. Each form checks it, and gives it as a matrix with a row for each arm."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from agents._support import checks
from agents.rounds.blocks import DenseBlock
from agents.rounds.compact import CompactArms
from agents.rounds.reading import padded_axes, read_rows, split_padded
from agents.rounds.vectors import SparseVector

Shape = tuple[int, ...]
#: A round as a form reads it: an array, or `CompactArms` that act as one.
Arms = Any
WIDE_AGENTS = "estc, adaptive-estc, sa-lasso, greedy and random play at any width"


class Form(ABC):
    """Checks an observation and turns it into `arms`.

    Whatever the form, `arms` acts as a matrix with a row for each arm: it has `len`, `shape`, `arms[action]` and
    `arms @ coefficients`. So an agent need not know which form it has.
    """

    is_compact = False  # `arms` is not an array, and holds only the observation's entries
    is_sparse = False
    is_single = False  # one row serves all arms, and each has a parameter of its own
    has_constants = False  # it adds a constant feature for each arm
    n_features: int  # the columns of `arms`
    theta_shape: Shape  # as users see it
    penalised_shape: Shape  # as a norm sees it

    @abstractmethod
    def read(self, contexts: Any, any_number_of_arms: bool) -> Any: ...

    @abstractmethod
    def split_batch(self, observation: Any) -> list[Any] | None:
        """The rounds of a batch; None if this is a single round."""

    @abstractmethod
    def zero_coefficients(self) -> Any: ...

    @abstractmethod
    def as_theta(self, coefficients: Any) -> np.ndarray: ...

    @abstractmethod
    def entry_labels(self, groups: Any) -> np.ndarray:
        """From a label for each feature, one for each entry of `penalised_shape`."""

    @abstractmethod
    def as_arrays(self) -> "Form":
        """The form that reads the same observations into float64 arrays."""

    def without_constants(self) -> "Form":
        """The same, without any constant feature that it adds."""
        return self


class ArrayForm(Form):
    """`arms` is a float64 array, (n_arms, n_features) or (n_agents, n_arms, n_features)."""

    lead: Shape  # (n_agents,) or ()

    def zero_coefficients(self) -> np.ndarray:
        return np.zeros((*self.lead, self.n_features))

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.repeat(groups, math.prod(self.lead))

    def as_arrays(self) -> Form:
        return self


class DenseArms(ArrayForm):
    def __init__(self, lead: Shape, n_arms: int, context_shape: Shape, observation_shape: Shape) -> None:
        self.lead, self._n_arms, self._context_shape, self._shape = lead, n_arms, context_shape, observation_shape
        self.n_features = math.prod(context_shape)
        self.theta_shape = self.penalised_shape = (*context_shape, *lead)

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        if type(contexts) is not np.ndarray and sparse.issparse(contexts):
            if contexts.shape[-1] != self.n_features or self.lead:
                raise ValueError(f"contexts must have shape {self._shape}; got a sparse matrix of {contexts.shape}")
            contexts = contexts.toarray().reshape(-1, *self._context_shape)
        array, lead = checks.finite_array("contexts", contexts), self.lead
        if array.shape == self._shape and array.ndim == 2 and not lead:
            return array
        if array.shape in (self._shape, (math.prod(self._shape),)):
            return array.reshape(*lead, self._n_arms, -1)
        if array.ndim > len(lead) and array.size:
            n_arms = array.shape[len(lead)] if any_number_of_arms else self._n_arms
            if array.shape == (*lead, n_arms, *self._context_shape):
                return array.reshape(*lead, n_arms, -1)
        note = ", with any number of arms" * any_number_of_arms
        raise ValueError(f"contexts must have shape {self._shape}{note}; got {array.shape}")

    def split_batch(self, observation: Any) -> list[Any] | None:
        return None if sparse.issparse(observation) else split_arrays(observation, self._shape)

    def as_theta(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.T.reshape(self.theta_shape).copy()


class NoContext(DenseArms):
    """The action is a point of [-1, 1]^d, and the observation says nothing."""

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        array = checks.finite_array("contexts", contexts)
        if array.shape != self._shape:
            raise ValueError(f"contexts must have shape {self._shape}; got {array.shape}")
        return array


class CompactForm(Form):
    """`arms` are `CompactArms`, whose `rows` have `width` features."""

    is_compact = True
    n_arms: int
    width: int

    def zero_coefficients(self) -> SparseVector:
        return SparseVector(np.zeros(0, np.int64), np.zeros(0), self.n_features)

    def as_arrays(self) -> Form:
        return Expanded(self)

    def array_labels(self, groups: Any) -> np.ndarray:
        return np.ravel(groups)


class SparseArms(CompactForm):
    """A sparse context for each arm."""

    is_sparse = True

    def __init__(self, n_arms: int, width: int) -> None:
        self.n_arms, self.width, self.n_features = n_arms, width, width
        self.theta_shape = self.penalised_shape = (width,)

    def read(self, contexts: Any, any_number_of_arms: bool) -> CompactArms:
        rows = read_rows(contexts, self.width, None)
        if (n_arms := len(rows)) != self.n_arms and not any_number_of_arms:
            raise ValueError(f"contexts must have a row for each of {self.n_arms} arms; got {n_arms}")
        return CompactArms(rows, n_arms, shares_row=False)

    def split_batch(self, observation: Any) -> list[Any] | None:
        if isinstance(observation, Mapping):
            return split_padded(observation) if padded_axes(observation) == 3 else None
        return None if sparse.issparse(observation) or np.ndim(observation) != 3 else list(observation)

    def as_theta(self, coefficients: Any) -> np.ndarray:
        return np.array(coefficients) if isinstance(coefficients, np.ndarray) else coefficients.__array__()

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.ravel(groups)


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

    def read(self, contexts: Any, any_number_of_arms: bool) -> CompactArms:
        if type(contexts) is np.ndarray and contexts.shape == self._row_shape and not self.is_sparse:
            row = checks.finite_array("contexts", contexts).reshape(1, -1).copy()
            return CompactArms(DenseBlock(row), self.n_arms, True, self.has_constants)
        entries = read_rows(contexts, self.width, self._row_shape)
        rows = entries if self.is_sparse else DenseBlock(np.asarray(entries.vector(0))[None])
        return CompactArms(rows, self.n_arms, True, self.has_constants)

    def split_batch(self, observation: Any) -> list[Any] | None:
        if isinstance(observation, Mapping):
            return split_padded(observation) if padded_axes(observation) == 2 else None
        if sparse.issparse(observation):
            matrix = observation.tocsr() if observation.ndim == 2 and observation.shape[0] > 1 else None
            return None if matrix is None else [matrix[i : i + 1] for i in range(matrix.shape[0])]
        return split_arrays(observation, self._row_shape)

    def as_theta(self, coefficients: Any) -> np.ndarray:
        if isinstance(coefficients, np.ndarray) and coefficients.ndim == 1:  # over the columns of `as_array`
            coefficients = coefficients.reshape(self.n_arms, -1).T
        return np.array(coefficients).reshape(-1, self.n_arms)[: self.width].reshape(self.theta_shape)

    def entry_labels(self, groups: Any) -> np.ndarray:
        return np.repeat(groups, self.n_arms)

    def array_labels(self, groups: Any) -> np.ndarray:
        labels = np.unique(np.ravel(groups), return_inverse=True)[1]
        return np.tile([*labels, *[-1] * self.has_constants], self.n_arms)


class Expanded(ArrayForm):
    """A compact form as the array (arms, features), for an agent that knows no other."""

    lead = ()

    def __init__(self, compact: CompactForm) -> None:
        self.compact, self.is_sparse, self.is_single = compact, compact.is_sparse, compact.is_single
        self.n_features, self.theta_shape = compact.n_features, compact.theta_shape
        self.penalised_shape = (self.n_features,)
        checks.fits_in_memory("a round as a dense array", 4 * compact.n_arms * self.n_features, WIDE_AGENTS)

    def without_constants(self) -> Form:
        return self.compact.without_constants().as_arrays()

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        return self.compact.read(contexts, any_number_of_arms).as_array()

    def split_batch(self, observation: Any) -> list[Any] | None:
        return self.compact.split_batch(observation)

    def as_theta(self, coefficients: np.ndarray) -> np.ndarray:
        return self.compact.as_theta(coefficients)

    def entry_labels(self, groups: Any) -> np.ndarray:
        return self.compact.array_labels(groups)


def split_arrays(observation: Any, shape: Shape) -> list[Any] | None:
    """The members of a batch of arrays of that shape, flattened or not."""
    array = checks.finite_array("observation", observation)
    is_flat_batch = array.shape[1:] == (math.prod(shape),) and array.shape != shape
    return list(array) if is_flat_batch or array.ndim == len(shape) + 1 else None
