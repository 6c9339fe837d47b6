"""The interface of a form, and the plain one: a dense context for each arm."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from agents import _checks
from agents.estimation.designs import DenseDesign, SparseDesign
from agents.estimation.penalties import Penalty, Shape
from agents.estimation.ridge import OnlineRidge


class Form(ABC):
    """Checks an observation and turns it into `arms`, and supplies the estimators that suit such arms.

    Whatever the form, `arms` acts as a matrix with a row for each arm: it has `len`, `shape`, `arms[action]` and
    `arms @ coefficients`. So an agent that takes its estimator from the form need not know which form it has.
    """

    is_compact = False  # `arms` is not an array, and holds only the observation's entries
    is_sparse = False
    is_single = False  # one row serves all arms, and each has a parameter of its own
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
    def design(self, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False) -> DenseDesign | SparseDesign:
        """A store for chosen rows of `arms`."""

    @abstractmethod
    def ridge(self, ridge: float, fit_intercept: bool, needs_widths: bool) -> Any:
        """A model with `OnlineRidge`'s interface."""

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

    def design(self, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False) -> DenseDesign:
        return DenseDesign(self.penalised_shape, sum(self.lead), penalty, fit_intercept, keep_rows)

    def ridge(self, ridge: float, fit_intercept: bool, needs_widths: bool) -> OnlineRidge:
        return OnlineRidge(self.n_features, ridge, fit_intercept)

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
        array, lead = _checks.finite_array("contexts", contexts), self.lead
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
        array = _checks.finite_array("contexts", contexts)
        if array.shape != self._shape:
            raise ValueError(f"contexts must have shape {self._shape}; got {array.shape}")
        return array


def split_arrays(observation: Any, shape: Shape) -> list[Any] | None:
    """The members of a batch of arrays of that shape, flattened or not."""
    array = _checks.finite_array("observation", observation)
    is_flat_batch = array.shape[1:] == (math.prod(shape),) and array.shape != shape
    return list(array) if is_flat_batch or array.ndim == len(shape) + 1 else None
