"""One round of each of several copies of an agent, read as one."""

import math
from dataclasses import fields
from typing import Any, NamedTuple, Self

import numpy as np

from agents._support import checks
from agents._support.compiling import compiled
from agents.rounds.layout import Layout
from agents.rounds.products import sparse_products, values_by_arm
from agents.rounds.spaces import Shape, contexts_of
from agents.rounds.vectors import SparseVector


class SparseVectors(NamedTuple):
    """Each copy's entries, one copy after another."""

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, each: list[SparseVector]) -> Self:
        starts = np.cumsum([0, *(len(one.indices) for one in each)])
        return cls(starts, np.concatenate([one.indices for one in each]), np.concatenate([one.values for one in each]))


class OfCopies(Layout):
    """The copies take the place of a multi-agent problem's agents, and their rounds are arrays."""

    @classmethod
    def like(cls, own: Layout, n_copies: int) -> Self:
        settings: dict[str, Any] = {field.name: getattr(own, field.name) for field in fields(own)}
        settings |= {"n_agents": n_copies, "observation_shape": (n_copies, *own.observation_shape), "is_compact": False}
        return cls(**settings)

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        return super().read(self._unflattened(contexts_of(contexts)), any_number_of_arms)

    def _unflattened(self, contexts: Any) -> Any:
        is_flat = getattr(contexts, "shape", None) == (self.n_agents, math.prod(self.observation_shape[1:]))
        return contexts.reshape(self.observation_shape) if is_flat else contexts


class OneRowEach(OfCopies):
    """For copies that take one dense row for all arms as it is. A round is (n_copies, width)."""

    def read(self, contexts: Any, any_number_of_arms: bool) -> np.ndarray:
        rows = checks.finite_array("contexts", self._unflattened(contexts_of(contexts)))
        if rows.shape != self.observation_shape:
            raise ValueError(f"contexts must have shape {self.observation_shape}; got {rows.shape}")
        return np.array(rows.reshape(-1, self.width), order="C")

    def shape_of(self, arms: np.ndarray) -> Shape:
        return len(arms), self.n_arms

    def values(self, arms: np.ndarray, coefficients: Any) -> np.ndarray:
        if isinstance(coefficients, np.ndarray):
            return values_of_each(arms, coefficients.reshape(len(arms), self.n_arms, -1))
        rows = np.column_stack([arms, np.ones(len(arms))])  # where there is no constant, it has no coefficient
        return _sparse_values_of_each(rows, *coefficients, self.n_arms)


@compiled("f8[:, ::1](f8[:, ::1], f8[:, :, ::1])")
def values_of_each(rows: np.ndarray, by_arm: np.ndarray) -> np.ndarray:
    values = np.empty(by_arm.shape[:2])
    for i in range(len(rows)):
        values[i] = values_by_arm(rows[i], by_arm[i])
    return values


@compiled("f8[:, ::1](f8[:, ::1], i8[::1], i8[::1], f8[::1], i8)")
def _sparse_values_of_each(
    rows: np.ndarray, starts: np.ndarray, used: np.ndarray, weights: np.ndarray, n_arms: int
) -> np.ndarray:
    values = np.empty((len(rows), n_arms))
    bounds, features = np.array([0, rows.shape[1]]), np.arange(rows.shape[1])
    for i in range(len(rows)):
        first, end = starts[i], starts[i + 1]
        values[i] = sparse_products(bounds, features, rows[i], used[first:end], weights[first:end], n_arms)[0]
    return values
