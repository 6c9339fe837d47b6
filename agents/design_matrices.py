"""Observations that arrive one at a time, offered to the solver over the features seen so far."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents._support import checks
from agents._support.stored import Stored, keys
from agents.estimation.observations import Observations
from agents.estimation.penalties import Partition, Penalty, Shape, terms_of
from agents.estimation.sparse_observations import SparseObservations
from agents.rounds.blocks import SparseBlock
from agents.rounds.layout import Layout
from agents.rounds.vectors import SparseVector, Vocabulary, with_room


class Problem(NamedTuple):
    """What to solve, and how a solution becomes coefficients on the contexts. It holds until the next `add`."""

    store: Any
    shape: Shape
    penalty: Penalty
    coefficients: Callable[[np.ndarray], Any]  # from an array (agents, the store's features)


class DenseDesign(Stored):
    __stored__ = keys(store=("store", Observations))

    def __init__(self, shape: Shape, n_agents: int, penalty: Penalty, fit_intercept: bool, keep_rows: bool) -> None:
        self._shape, self._penalty = shape, penalty
        self.store = Observations(math.prod(shape) // max(n_agents, 1), max(n_agents, 1), fit_intercept, keep_rows)
        self._lead = (n_agents,) if n_agents else ()

    def reserve(self, what: str, n_rows: int) -> None:
        store = self.store
        held = n_rows if store.keep_rows else min(n_rows, store.n_features)
        checks.fits_in_memory(what, held * store.n_features * store.n_agents)

    def add(self, x: np.ndarray, y: Any) -> None:
        self.store.add(x, y)

    def problem(self) -> Problem:
        return Problem(self.store, self._shape, self._penalty, lambda rows: rows.reshape(*self._lead, -1).copy())


class SparseDesign(Stored):
    """For theta of `shape`, (features,) or (features, columns), whose flattened entries the vectors index.

    With `has_constants` the vectors have one more feature, which `penalty` does not cover and the l1 norm does.
    """

    __stored__ = keys(
        seen=("_seen", Vocabulary),
        rows=("_rows", SparseBlock),
        targets=("_targets", np.ndarray),
        n_rows=("_n_rows", int),
    )

    def __init__(self, shape: Shape, has_constants: bool, penalty: Penalty, fit_intercept: bool) -> None:
        self._shape, self._has_constants, self._penalty = shape, has_constants, penalty
        self._fit_intercept, self._n_columns = fit_intercept, math.prod(shape[1:])
        self._seen, self._rows, self._targets = Vocabulary(), SparseBlock.empty(0), np.zeros(64)
        self._n_rows = 0
        if has_constants:
            self._seen.add(np.array([shape[0]]))
        self._seen.add(np.array([0]))  # so that there is something to solve for, even if every row is empty
        if penalty.restricted(np.array([0]), shape) is None:
            checks.fits_in_memory(f"{type(penalty).__name__}, which covers all features,", 50 * math.prod(shape))
            self._seen.add(np.arange(shape[0]))

    def reserve(self, what: str, n_rows: int) -> None:
        """Its size cannot be known before the rows are."""

    def add(self, x: Any, y: Any) -> None:
        """`x` is a `SparseVector`."""
        features, columns = np.divmod(x.indices, self._n_columns)
        entries = self._seen.add(features) * self._n_columns + columns
        self._rows.write(self._n_rows, SparseBlock(np.array([0, len(entries)]), entries, x.values, 0))
        self._targets = with_room(self._targets, self._n_rows + 1)
        self._targets[self._n_rows] = y
        self._n_rows += 1

    def problem(self) -> Problem:
        """Features keep their places as others join, so a solution padded with zeros is a start for the next."""
        seen, n_columns = self._seen.features, self._n_columns
        self._rows.width = len(seen) * n_columns
        rows = self._rows.between(0, self._n_rows).as_matrix()
        store = SparseObservations(rows, self._targets[: self._n_rows], self._fit_intercept)
        penalty = self._penalty.restricted(seen[self._has_constants :], self._shape) or self._penalty
        size = (self._shape[0] + self._has_constants) * n_columns

        def coefficients(rows: np.ndarray) -> SparseVector:
            numbers, columns = np.divmod(used := np.flatnonzero(rows), n_columns)
            return SparseVector.of(seen[numbers] * n_columns + columns, rows.take(used), size)

        shape = (len(seen), *self._shape[1:])
        return Problem(store, shape, _AfterConstants(penalty) if self._has_constants else penalty, coefficients)


class ArrivalDesign(SparseDesign):
    """For theta (*row shape, agents), where each agent has its own rounds. Coefficients are (agents, features)."""

    def problem(self) -> Problem:
        found = super().problem()
        return found._replace(
            coefficients=lambda rows: np.asarray(found.coefficients(rows)).reshape(-1, self._shape[-1]).T
        )


def design_for(
    layout: Layout, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False
) -> DenseDesign | SparseDesign:
    """A store for `layout.chosen` rows."""
    if layout.is_compact or layout.n_arriving:
        kind = ArrivalDesign if layout.n_arriving else SparseDesign
        return kind(layout.penalised_shape, layout.has_constants, penalty, fit_intercept)
    return DenseDesign(layout.penalised_shape, layout.n_agents or 0, penalty, fit_intercept, keep_rows)


class _AfterConstants(Penalty):
    """The l1 norm of theta's first row, plus `weight` times a norm of the rest."""

    def __init__(self, rest: Penalty, weight: float = 1.0) -> None:
        self._rest, self._weight = rest, weight

    def value(self, theta: np.ndarray) -> float:
        return float(np.abs(theta[0]).sum()) + self._weight * self._rest.value(theta[1:])

    def prox(self, theta: np.ndarray, threshold: float) -> np.ndarray:
        rest = self._rest.prox(theta[1:], self._weight * threshold)
        return np.vstack([theta[0] - theta[0].clip(-threshold, threshold), rest])

    def dual(self, theta: np.ndarray) -> float:
        return max(float(np.abs(theta[0]).max()), self._rest.dual(theta[1:]) / self._weight)

    def _terms(self, shape: Shape) -> list[tuple[float, Penalty]]:
        terms = terms_of(self._rest, (shape[0] - 1, *shape[1:]))
        return [(1.0, _AfterConstants(term, weight)) for weight, term in terms]

    def partition(self, shape: Shape, n_agents: int) -> Partition | None:
        if (rest := self._rest.partition((shape[0] - 1, shape[1]), n_agents)) is None:
            return None
        first = np.arange(shape[1])
        features, starts = np.append(first, rest.features + shape[1]), np.append(first, rest.starts + shape[1])
        return Partition(features, starts, np.append(np.ones(shape[1]), rest.weights))
